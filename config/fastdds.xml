<?xml version="1.0" encoding="UTF-8"?>
<!-- The nodes use this unless FASTRTPS_DEFAULT_PROFILES_FILE names another file. A raw frame
     overflows Fast DDS's buffers, and by default the lost part is asked for only after 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="nlos_writer" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
