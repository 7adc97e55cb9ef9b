# An upright surface, seen from above: a straight line, or an arc of a circle, between two ends.

uint32 id                   # the same for as long as the surface is kept
geometry_msgs/Point start   # m. The side that was seen is on the left, going from start to end.
geometry_msgs/Point end
float64[16] covariance      # m^2, row-major, of start.x, start.y, end.x, end.y

float64 curvature           # 1/m: 0 if planar; positive if it bulges towards the side that was seen
float64 curvature_variance
float64 sweep               # rad that the arc turns through, which may exceed pi; 0 if planar

float64 opacity             # 0 to 1: that the radar cannot see over or through it; NaN if not known
