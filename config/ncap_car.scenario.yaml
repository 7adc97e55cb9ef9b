# After Euro NCAP: a car that crosses at 40 km/h behind a row of parked ones.
# The ego holds 40 km/h. They collide at 4.5 s.
version: 1
title: A car from behind a row of parked ones
duration: 4.6
ego: {path: [[-0.5, -60.16, 0], [7.5, 28.73, 0]]}
street_radars: [{}]
radar: {config: cascade_road.cfg, board: mmwcas}
sites: [kerb_site.yaml]
walls:
  - {start: [-90, 9], end: [-6, 9]}
  - {start: [7, 9], end: [30, 9]}
  - {start: [-90, -7.5], end: [-6, -7.5]}
  - {start: [-6, -7.5], end: [-6, -90]}
  - {start: [7, -7.5], end: [30, -7.5]}
  - {start: [7, -7.5], end: [7, -90]}
parked: [[-17.8, -4.45, 0], [-12.4, -4.45, 0], [-7, -4.45, 0]]
v2v: {position: [1.5, 0, 1.5], roadside: posts}
posts: [[-5, 7], [-4.5, 12], [-4.5, 4.5], [4.5, 5], [5.5, 8], [5, 12], [8, 6.5], [9, -4], [5.5, -4.5], [4.5, -6.5], [6.5, 3.5], [-3.5, -4]]
road_users:
  - {name: car, kind: car, v2v_arrays: 4, path: [[-0.5, 0, -55.56], [7.5, 0, 33.33]]}
