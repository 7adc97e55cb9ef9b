# One scan of a holographic-surface radar: a dechirped sweep for each beam of its codebook, in turn.
# The antenna lies along y of the header's frame and faces x. The stamp is the middle of the scan.
# A path of length d has the phase exp(-j 2 pi f d / c).

std_msgs/Header header

uint32 codebook             # the checksum that `nlos codebook` prints; 0 if it is not known
float64 start_frequency     # Hz, of the first sample
float64 frequency_step      # Hz between samples
float64 sample_period       # s between samples
float64 beam_period         # s between beams

uint32 beams
float32[] samples           # [beam, sample, (real, imaginary)]
