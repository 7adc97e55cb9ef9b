# One period of one transmitter's waveforms, as our array received it. The node's radio parameters
# describe the waveforms and both arrays.

std_msgs/Header header          # the frame is our array's

string vehicle                  # the name that the transmitter goes by
uint8 clusters                  # its arrays: 1, or 4 at its corners
uint32 receivers
float32[] samples               # [receiver, sample, (real, imaginary)], at the bandwidth's rate
