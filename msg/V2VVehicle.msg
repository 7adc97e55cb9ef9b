# What one transmitter's paths say about it. What is not known is NaN.

string vehicle
string status                   # "ok", "ambiguous" or "undetermined"
string reason                   # why it is not ok

float64[3] pose                 # x, y (m) of its centre, and heading (rad)
float64[9] covariance           # of the pose, row-major
float64[3] rival                # another pose that fits nearly as well, if ambiguous
float64[2] size                 # m: length and width
float64[2] size_variance
float64 clock_offset            # s, included in every delay
float64 clock_variance

# One entry for each path that fits. A direct path's scatterer is its origin.
geometry_msgs/Point[] origins
geometry_msgs/Point[] scatterers
