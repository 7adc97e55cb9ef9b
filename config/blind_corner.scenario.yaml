# A car waits at the mouth of a walled drive. The reference panels stand across the way.
version: 1
title: A pedestrian behind a wall, found by way of three printed panels
duration: 4
ego: {path: [[0, 7.7, -0.8]], heading_deg: 180}
radar: {config: cascade_near.cfg, board: mmwcas, position: [3.7, -0.8, 0.6]}
sites: [reference_site.yaml]
walls:
  - {start: [4.05, 0.25], end: [9.5, 0.25]}
  - {start: [-2.5, -3], end: [-2.5, 4]}
road_users:
  - {name: pedestrian, kind: pedestrian, path: [[0, 7.7, 3.9], [4, 4.7, 0.8]]}
