# The parameters of vehicle.launch.py, replay.launch.py and nlos replay --params. Copy it and edit.
# docs/reference.md lists every key. A relative file name is looked for beside this file.
# A section such as /front/radar_driver is for the launch with namespace:=front.

/**:
  ros__parameters:
    base_frame: base_link
    odom_frame: odom
    clouds: [radar/points, rhs/points]  # Add the PointCloud2 topic of any other radar.

# Sensors whose own driver publishes no mount: frame, then where it sits.
# /**/mounts:
#   ros__parameters:
#     front_radar: {parent: base_link, position: [3.7, 0.0, 0.6], rotation: [0.0, 0.0, 0.0]}

/**/radar_driver:
  ros__parameters:
    source: topic  # It reads radar/raw, and opens no device. Or: serial, dca1000, recording.
    # config: my_radar.cfg
    # board: awr1843boost
    # command_port: /dev/ttyACM0
    # data_port: /dev/ttyACM1
    mount: {position: [3.7, 0.0, 0.6]}

# /**/metasurface_decoder:
#   ros__parameters:
#     sites: [site.yaml]

/**/tracker:
  ros__parameters:
    warn: {front: 3.7, rear: 0.8, width: 1.8}  # The vehicle's outline about base_link.
