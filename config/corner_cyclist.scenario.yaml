# No panels and no radios: the ego's ordinary radar finds a slanting wall, and reads what it reflects.
version: 1
title: A cyclist behind a corner, seen in an ordinary wall
duration: 3.5
ego: {path: [[-1, -33, 0], [5, -3, 0]], brake: [2.4, 1.4]}
street_radars: [{}]
walls:
  - {start: [-45, 3], end: [-4, 3]}
  - {start: [-4, 3], end: [-4, 30]}
  - {start: [-4, -5.5], end: [6, 4.5]}
road_users:
  - {name: cyclist, kind: cyclist, path: [[-1, 0, 22], [5, 0, -2]]}
