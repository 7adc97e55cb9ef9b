# One road user, as one technique measured it. What was not measured is NaN.

bool hidden                     # false if seen directly
string identity                 # the name that the road user gave itself, or empty
float64 confidence              # 0 to 1: that this is a real object where it is reported

geometry_msgs/Point position    # m
float64[9] covariance           # m^2, row-major

# Speed over ground along the last leg of the measured path, positive away from its start.
geometry_msgs/Vector3 leg       # unit vector along that leg, towards the road user
float64 doppler                 # m/s
float64 doppler_variance
float64 doppler_period          # m/s: the speed is known modulo this; 0 if it is unambiguous

float64 heading                 # rad, about z
float64 heading_variance
float64 heading_period          # rad: pi if front and back cannot be told apart, otherwise 0

float64 length                  # m
float64 width                   # m
float64 size_variance           # m^2, of each
