# Whether one sensor, or one other source of data, can be relied on.

string name     # a sensor's frame, the source of some observations, or "odometry"
string topic    # where its data comes from; empty if that is no single topic
string kind     # such as "radar", "observations", "odometry", "coverage" or "clock"
string state    # "working", "degraded" or "blind"
string fault    # a short code for programs, such as "silent"; empty while it is working
string reason   # the same for people, with the figures and the remedy
