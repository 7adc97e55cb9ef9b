# Every transmitter heard at one time.

std_msgs/Header header
V2VVehicle[] vehicles
