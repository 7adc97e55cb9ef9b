# After Euro NCAP: a cyclist at 10 km/h from behind parked cars.
# The ego holds 40 km/h. In this twin, the cyclist stops short.
version: 1
title: A cyclist from behind parked cars, stopping short
duration: 4.6
ego: {path: [[-0.5, -59.51, 0], [7.5, 29.38, 0]]}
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
road_users:
  - {name: cyclist, kind: cyclist, path: [[-0.5, 0, -13.89], [7.5, 0, 8.33]], brake: [1.4, 2.4]}
