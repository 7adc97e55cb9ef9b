version: 1
title: A cyclist rides into the ego's path
duration: 1
seed: 3
ego: {path: [[-1, -19, 0], [3, 1, 0]], brake: [2.5, 1.4]}
street_radars: [{period: 0.1, clutter: 1}]
walls: [{start: [-20, 5], end: [-4, 5]}, {start: [-10, -5], end: [6, -5], low: true}]
parked: [[8, 3.5, 0]]
posts: [[3, -3], [9, -2]]
road_users: [{name: cyclist, kind: cyclist, path: [[0, 4, 0.3], [3, -8, 0.3]]}]
