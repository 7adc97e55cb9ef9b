# After Euro NCAP: a child at 5 km/h from behind two parked cars, 1 m from the ego's flank.
# The ego holds 40 km/h. They collide at 4.5 s.
version: 1
title: A child from behind parked cars
duration: 4.6
ego: {path: [[-0.5, -59.41, 0], [7.5, 29.48, 0]]}
street_radars: [{}]
radar: {config: cascade_road.cfg, board: mmwcas}
sites: [kerb_site.yaml]
walls:
  - {start: [-90, 9], end: [30, 9]}
  - {start: [-90, -7.5], end: [30, -7.5]}
parked: [[-8.75, -2.8, 0], [-3.35, -2.8, 0]]
road_users:
  - {name: child, kind: child, path: [[-0.5, 0, -6.94], [7.5, 0, 4.17]]}
