# The ego nears a T-junction at 30 km/h, while a cyclist comes along the cross street at 18 km/h.
version: 1
title: A cyclist behind a building, found from a moving car
duration: 1.4
ego: {path: [[-1, -31.6, 0], [2, -6.6, 0]]}
radar: {config: cascade_road.cfg, board: mmwcas}
sites: [road_site.yaml]
walls:
  - {start: [-30, 2.5], end: [-5, 2.5]}
  - {start: [-5, 2.5], end: [-5, 36]}
  - {start: [2, -6], end: [2, 36]}
road_users:
  - {name: cyclist, kind: cyclist, path: [[-1, -2.8, 27], [2, -2.8, 12]]}
