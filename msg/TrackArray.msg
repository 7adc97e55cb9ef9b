# Every confirmed track, at the time of the newest observation.

std_msgs/Header header
Track[] tracks
