# Every technique at once. The ego has no odometry: the SLAM places it. A cyclist comes from the
# left, where printed panels watch; a car with a V2V radio from the right; and a car with antennas
# leaves a yard, in which three vans mirror it.
version: 1
title: A blind junction, with every technique running
duration: 4
odometry: false
ego: {path: [[-1, -36, 0], [6, 6, 0]], brake: [2.5, 1.5]}
radar: {config: cascade_road.cfg, board: mmwcas}
street_radars: [{}]
rhs: {period: 1}
v2v: {position: [1.5, 0, 1.5], roadside: posts}
mirror: {position: [0, -0.9, 0.7], yaw_deg: 180, period: 1.75, reach: 11}
sites: [road_site.yaml]
walls:
  - {start: [-50, 3], end: [-5.5, 3]}
  - {start: [-5.5, 3], end: [-5.5, 40]}
  - {start: [6.5, -45], end: [6.5, 40]}
  - {start: [-50, -3.5], end: [-11.8, -3.5]}
  - {start: [-5.5, -5], end: [-5.5, -45]}
  - {start: [-13.7, -15.5], end: [-18.3, -15.5], mirror: true}
  - {start: [-8.8, -12.4], end: [-12.8, -14.6], mirror: true}
  - {start: [-6.3, -6.6], end: [-8.9, -10.4], mirror: true}
posts: [[-4.8, 2.3], [-5.2, -4.2], [-3.5, 4], [-0.5, 5], [2, 4.5], [4.4, 6], [4.3, 2], [1.5, 1.5], [4.2, -1.5], [4.4, -5], [2, -6.5], [4.3, -9], [-0.3, -5], [-22, -3], [-27, 2.5]]
road_users:
  - {name: cyclist, kind: cyclist, path: [[-1, -2.8, 24], [6, -2.8, -7.5]]}
  - {name: car, kind: car, v2v_arrays: 4, path: [[-1, -2.5, -36], [6, -2.5, 6]], brake: [1.5, 3.5]}
  - {name: yard car, kind: car, mirror_antennas: true, path: [[2, -19.2, -8.2], [5, -17.8, -7.8]]}
