# Whether the package can perceive at all. It is published several times a second, even when no
# sensor delivers anything. If it stops coming, take the state to be "blind".

std_msgs/Header header
string state        # "working", "degraded" or "blind"
bool trustworthy    # whether an empty warnings means that the working sensors found no collision
string reason       # why the state is not "working"; otherwise empty
SourceStatus[] sources
