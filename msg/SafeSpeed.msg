# The speed from which the vehicle can still stop for whoever may come out of a blind place ahead. It is
# advice, and is not safety-certified. It says nothing of road users who are tracked: see the warnings.
# It is published several times a second, even when no sensor delivers anything. If it stops coming,
# take the speed to be 0.

std_msgs/Header header
float64 speed               # m/s
geometry_msgs/Point place   # m: the blind place that limits the speed. It is NaN if there is none.

# What limits the speed. Later releases may add codes.
#   "pedestrian"  someone may step out at that place
#   "vehicle"     a vehicle may drive out there
#   "sight"       the way ahead is known to be clear only up to there
#   "unknown"     the visibility or the vehicle's own motion is missing, and the speed is 0
string cause
string reason               # the same as a sentence
