# For nlos trace. The ego passes under a bridge, and a cyclist comes out of a blind side street.
# The ego holds 30 km/h, and they collide at the end. The walls could also come from a city:
#   buildings: {city: munich, centre: [327, 122]}
version: 1
title: A cyclist at a blind corner
duration: 5.03
ego: {path: [[-1, -53.9, -1.6], [6, 4.43, -1.6]]}
radars:
  - {}
  - {position: [3.55, 0.85, 0.55], yaw_deg: 55, period: 0.1, max_range: 70}
walls:
  - {start: [-80, 6], end: [-5, 6]}
  - {start: [-5, 6], end: [-5, 50]}
  - {start: [-80, -6], end: [-5, -6]}
  - {start: [-5, -6], end: [-5, -50]}
  - {start: [4, -50], end: [12, 50]}
bridges: [{start: [-25, -6], end: [-25, 6]}]
parked: [[-18, -4.2, 0], [-12.5, -4.2, 0]]
posts: [[-30, 4.8], [-6, 5]]
odometry_errors: {scale: 0.01, gyro_bias_deg: 0.1, distance_noise: 0.005, yaw_noise_deg: 0.02}
road_users:
  - {name: cyclist, kind: cyclist, path: [[-1, 0, 25.4], [6, 0, -6.1]]}
  - {name: oncoming car, kind: car, path: [[-1, -8, 1.6], [6, -64, 1.6]]}
