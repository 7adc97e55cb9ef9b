"""Each node's work without ROS: records in, records out."""
