# What one node knows about its inputs. The tracker gathers these into the overall Status.

std_msgs/Header header
string node     # empty for a single event, such as a refused stamp, that is not reported again
SourceStatus[] sources
