# Every surface that is near. It replaces the message before it.

std_msgs/Header header
Surface[] surfaces
