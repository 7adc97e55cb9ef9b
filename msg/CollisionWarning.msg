# Advice that a road user and the ego are on course to collide. It is not safety-certified.

uint32 track                    # the track's id
bool hidden
float64 time_to_collision       # s from the header's stamp
float64 probability             # 0 to 1, if neither changes course or speed on purpose
geometry_msgs/Point position    # m: where the road user would be then
