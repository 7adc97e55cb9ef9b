# Every road user of a simulated scene at one instant. No estimator reads this.

std_msgs/Header header
geometry_msgs/Pose ego  # of base_link
Truth[] road_users
