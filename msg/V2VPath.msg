# One path of a radio signal from another vehicle.

string vehicle                  # the name that the transmitter goes by
uint8 cluster                   # 0 for a single array; 1 front left, 2 rear left, 3 rear right, 4 front right

float64 aoa                     # rad, of arrival, anticlockwise from our array's x axis
float64 aod                     # rad, of departure, anticlockwise from the transmitter's heading
float64 delay                   # s, including the unknown offset between the two clocks

bool has_elevation
float64 elevation               # rad, of arrival, above the horizontal

# Standard deviations. 0 means the node's default.
float64 aoa_std
float64 aod_std
float64 delay_std
