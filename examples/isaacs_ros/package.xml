<?xml version="1.0"?>
<package format="3">
  <name>isaacs_ros</name>
  <version>0.2.0</version>
  <description>Launches the isaacs safety filter, which is installed with pip.</description>
  <!-- ament requires a maintainer: put in your own. -->
  <maintainer email="unset@example.invalid">unset</maintainer>
  <license>MIT</license>

  <buildtool_depend>ament_cmake</buildtool_depend>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
