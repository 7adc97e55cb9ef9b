# Lockstep. On lockstep/turn, the owner of the clock gives a node its turn, with the number of
# messages published so far on every topic. The node waits for those that it reads, processes them,
# and answers on lockstep/done with the number that it has itself published so far.

uint64 step
float64 time                    # s
string node
string[] topics
uint64[] counts
