"""Records to and from ROS messages, and bag files. No generated code is imported here."""
