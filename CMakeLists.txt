cmake_minimum_required(VERSION 3.20)
project(nlos_perception)

foreach(dependency ament_cmake ament_cmake_python rosidl_default_generators geometry_msgs std_msgs)
  find_package(${dependency} REQUIRED)
endforeach()
find_package(Python3 REQUIRED COMPONENTS Interpreter)

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)

# The generated messages already claim the Python package's name, so the code is installed beside
# them instead of through ament_python_install_package.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config msg DESTINATION ${python_dir}/${PROJECT_NAME}/share)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

function(install_executable name module arguments destination)
  configure_file(tools/executable.in executables/${name} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
endfunction()

install_executable(nlos cli "" bin)

# Each stage in the registry gets an executable. "stage NAME" runs one from another package.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_NAME}/runtime/registry.py)
execute_process(
  COMMAND ${Python3_EXECUTABLE} -B -c
    "from nlos_perception.runtime.registry import BUILT_IN; print(*BUILT_IN, sep=chr(59), end='')"
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
  OUTPUT_VARIABLE nodes
  COMMAND_ERROR_IS_FATAL ANY)
foreach(node ${nodes})
  install_executable(${node} nodes.main "\"${node}\"" lib/${PROJECT_NAME})
endforeach()
install_executable(stage nodes.main "" lib/${PROJECT_NAME})

if(BUILD_TESTING)
  find_package(launch_testing_ament_cmake QUIET)
  if(launch_testing_ament_cmake_FOUND)
    file(GLOB launch_tests RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS test/launch/*_launch.py)
    set(local_discovery ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST)
    if("$ENV{ROS_DISTRO}" STREQUAL "humble")
      set(local_discovery ROS_LOCALHOST_ONLY=1)
    endif()
    foreach(launch_test ${launch_tests})
      add_launch_test(${launch_test} TIMEOUT 300
        ENV ${local_discovery} ROS_STATIC_PEERS= ROS_DISCOVERY_SERVER= ROS_DOMAIN_ID=101)
    endforeach()
  else()
    message(STATUS "launch_testing_ament_cmake is not installed, so no launch test is registered")
  endif()
endif()

ament_package()
