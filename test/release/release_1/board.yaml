version: 1
name: bench
tx: [[0, 0], [2, 1], [4, 0]]
rx: [[0, 0], [1, 0], [2, 0], [3, 0]]
layout: two_lane
inverted_rx: [2]
frequency: 77.5e9
mirrored: false
