# Antenna samples of the range-Doppler cells around each detection of one frame.
#
# Samples are calibrated and Hann-windowed in range and Doppler. The phase that motion adds between
# transmit slots is still in them, since removing it takes the unfolded speed. A longer path has a
# larger phase, as in TI's samples.

std_msgs/Header header

float64 frequency               # Hz, at the middle of the sampled sweep
float64 range_step              # m between range bins
float64 range_start             # m, the range of bin 0
float64 range_shift             # m of apparent range per m/s of true Doppler speed
uint32 loops                    # Doppler bins
float64 loop_period             # s between two chirps of one transmitter

geometry_msgs/Point[] tx_positions  # m, in the header's frame
geometry_msgs/Point[] rx_positions
float64[] tx_delays             # s from the start of a loop, for each transmitter

# One entry for each cell.
uint32[] range_bins
int32[] doppler_bins            # signed; positive is receding
float32[] noise                 # mean noise power of one sample
float32[] samples               # [cell, tx, rx, (real, imaginary)]
