rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    nlos_perception_version: '1'
  duration:
    nanoseconds: 0
  files:
  - duration:
      nanoseconds: 0
    message_count: 5
    path: recorded.mcap
    starting_time:
      nanoseconds_since_epoch: 1000000000
  message_count: 5
  relative_file_paths:
  - recorded.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /radar/snapshots
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: nlos_perception/msg/RadarSnapshots
      type_description_hash: 
        RIHS01_2874e78044b478e61174675c2c4107899288014f60394575dcc1fb85b2236ffb
  - message_count: 1
    topic_metadata:
      name: /radar/points
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: sensor_msgs/msg/PointCloud2
      type_description_hash: 
        RIHS01_9198cabf7da3796ae6fe19c4cb3bdd3525492988c70522628af5daa124bae2b5
  - message_count: 1
    topic_metadata:
      name: /radar/scan
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: radar_msgs/msg/RadarScan
      type_description_hash: 
        RIHS01_9d270e9c9d9e2509e93e7c688fd8a813d75e43a6a37ef982e63e24e80e535cdc
  - message_count: 1
    topic_metadata:
      name: /rhs/scan
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: nlos_perception/msg/RhsScan
      type_description_hash: 
        RIHS01_aab2c604a8d7c9fa33002c3e52c0d7c5eab15bcd1f65123dc88e51e9f9324662
  - message_count: 1
    topic_metadata:
      name: /v2v/paths
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 2\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: nlos_perception/msg/V2VPathArray
      type_description_hash: 
        RIHS01_16ad18e761049204de2c2e0d458be96b6083ce438e36be12dfa1b56f04984b54
  version: 8
