# The paths of every transmitter heard at one time: at most 16 transmitters, and 64 paths of each.

std_msgs/Header header          # the frame is our array's
V2VPath[] paths
