# One road user, from all that has been observed of it. What is not known is NaN or empty.

uint32 id                       # never given to another road user while the tracker runs
float64 existence               # 0 to 1: that it is real
bool hidden                     # it is observed, but not directly
string kind                     # "pedestrian", "cyclist", "car" or "unknown"
string identity                 # the name that it gave itself
string[] sources                # the techniques that have observed it lately

geometry_msgs/Point position    # m
geometry_msgs/Vector3 velocity  # m/s over ground
float64[16] covariance          # row-major, of x, y and the velocity along each

float64 heading                 # rad, about z
float64 length                  # m: measured, or else usual for its kind
float64 width                   # m
