cmake_minimum_required(VERSION 3.20)
project(nlos_perception)

foreach(dependency ament_cmake ament_cmake_python rosidl_default_generators geometry_msgs std_msgs)
  find_package(${dependency} REQUIRED)
endforeach()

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
foreach(node
    radar_driver metasurface_decoder v2v_estimator mirror_imager rhs_radar slam surface_estimator
    wall_relay tracker simulator bag_player)
  install_executable(${node} nodes.main "\"${node}\"" lib/${PROJECT_NAME})
endforeach()

ament_package()
