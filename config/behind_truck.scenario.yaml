# The ego follows a lorry on a country road. An oncoming car, with an array at each corner, is
# hidden behind it.
version: 1
title: An oncoming car behind a lorry, found from the echoes of its radio
duration: 2
ego: {path: [[0, 0, -1.75], [2, 16, -1.75]]}
v2v: {position: [1.5, 0, 1.5], roadside: rural}
road_users:
  - {name: lorry, kind: truck, path: [[0, 13, -1.45], [2, 29, -1.45]]}
  - {name: car, kind: car, v2v_arrays: 4, path: [[0, 78, 1.6], [2, 58, 1.6]]}
