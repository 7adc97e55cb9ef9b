# One sweep of a vehicle's antennas, as a flat aperture received it. The aperture lies in a plane of
# constant y of the header's frame, and faces +y. A path of length d has the phase exp(-j 2 pi f d / c).

std_msgs/Header header

geometry_msgs/Point[] receivers     # m
float64[] frequencies               # Hz, rising in equal steps; all the antennas send each at once
float32[] samples                   # [receiver, tone, (real, imaginary)]

# Two antennas, at opposite corners of the vehicle, each send two tones of their own.
float64[4] signature_frequencies    # Hz: [antenna, tone]
float32[] signature_samples         # [antenna, receiver, tone, (real, imaginary)]
