# The warnings in force, the most urgent first. Empty when there are none.

std_msgs/Header header
CollisionWarning[] warnings
