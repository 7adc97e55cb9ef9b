# A car pulls out behind a wall. The flat sides of three vans show it to the ego's aperture.
version: 1
title: A car behind a wall, rebuilt from its mirror images in three vans
duration: 0.5
ego: {path: [[0, -3.7, 0]]}
mirror: {position: [3.7, 0, 0.7]}
walls:
  - {start: [0.4, -3.4], end: [2.2, -1.6]}
  - {start: [8.3, -0.9], end: [8.7, -5.5], mirror: true}
  - {start: [6.3, 3.3], end: [8.9, -0.3], mirror: true}
  - {start: [2.2, 4.7], end: [5.6, 3.3], mirror: true}
road_users:
  - {name: car, kind: car, mirror_antennas: true, path: [[0, 3.6, -6.5], [0.5, 3.7, -6.0]]}
