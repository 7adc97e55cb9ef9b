# The true state of one simulated road user.

string name
string kind                     # "pedestrian", "cyclist", "car", "truck" or "reflector"
bool hidden                     # no straight line from the radar reaches it
geometry_msgs/Point position    # m, its centre
geometry_msgs/Vector3 velocity  # m/s
float64 heading                 # rad
float64 length                  # m
float64 width                   # m
