"""A stand-in for the ROS package of this name, which has no wheel."""
