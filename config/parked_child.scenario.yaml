# A child walks out between parked cars. The house fronts across the road reflect it.
version: 1
title: A child between parked cars, seen in the facade opposite
duration: 3.4
ego: {path: [[-1, -31.7, 0], [5, 1.9, 0]], brake: [2.5, 1.2]}
street_radars: [{}]
walls:
  - {start: [-50, 6], end: [25, 6]}
  - {start: [-50, -7.5], end: [25, -7.5]}
parked: [[-14.2, -2.8, 0], [-8.8, -2.8, 0], [-3.4, -2.8, 0], [3.4, -2.8, 0], [8.8, -2.8, 0]]
road_users:
  - {name: child, kind: child, path: [[-1, 0, -6.95], [5, 0, 1.39]]}
