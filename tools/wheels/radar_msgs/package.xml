<?xml version="1.0"?>
<package format="3">
  <name>radar_msgs</name>
  <version>0.0.0</version>
  <description>Stands in for radar_msgs, with the same fields, where the real package is absent.</description>
  <maintainer email="maintainers@nlos-perception.invalid">The nlos_perception maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>
  <depend>unique_identifier_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
