version: 1
frame: map
error: 0.2
walls:
  - {start: [-4, -5.5], end: [6, 4.5]}
  - {start: [-30, -4], end: [-10, -4], low: true}
