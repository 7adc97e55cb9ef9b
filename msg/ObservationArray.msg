# What one technique found in one frame. Empty if it looked and found nothing.

std_msgs/Header header          # acquisition time, and the frame of the observations
string source                   # the technique, such as "metasurface"
Observation[] observations
