# Every road user of a simulated scene at one instant. No estimator reads this.

std_msgs/Header header
Truth[] road_users
