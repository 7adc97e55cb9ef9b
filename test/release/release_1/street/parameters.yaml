/**/surface_estimator:
  ros__parameters:
    clouds: [street/points]
/**/wall_relay:
  ros__parameters:
    clouds: [street/points]
