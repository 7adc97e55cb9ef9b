<?xml version="1.0" encoding="UTF-8"?>
<!-- fastdds.xml for Fast DDS 3 (Kilted). FASTDDS_DEFAULT_PROFILES_FILE may name another file. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="nlos_participant" is_default_profile="true">
    <rtps>
      <!-- UDP alone: a process that dies holding a shared-memory port's lock harms its peers. -->
      <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
      <!-- Bytes. The kernel grants at most net.core.rmem_max. -->
      <listenSocketBufferSize>16777216</listenSocketBufferSize>
    </rtps>
  </participant>
  <data_writer profile_name="nlos_writer" is_default_profile="true">
    <times>
      <!-- A raw frame overflows the buffers; by default the lost part is asked for only after 3 s. -->
      <heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
