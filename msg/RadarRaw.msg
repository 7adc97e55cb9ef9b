# One frame from a TI radar, byte for byte, with everything needed to decode it later.

# The stamp is the middle of the frame's chirps.
std_msgs/Header header

# Counts frames from the start of the stream. A gap means lost frames.
uint64 number

# The text of the .cfg or JSON file that the radar ran.
string config

# A built-in board's name, or the text of a board file.
string board

# The order of the bytes in data: "serial", "two_lane", "four_lane", "pairs" or "cascade".
string layout

# Whether Q comes before I.
bool q_first

# Bytes that never arrived and are zero in data. The frame is whole when this is 0.
uint32 missing_bytes

uint8[] data
