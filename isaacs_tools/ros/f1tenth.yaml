# Parameters of `isaacs ros f1tenth`. docs/ros2.md describes each.
/**:
  ros__parameters:
    odometry_topic: odom
    odometry_type: nav_msgs/msg/Odometry
    state:
      x: pose.pose.position.x # with pose_offset, the middle of the rear axle
      y: pose.pose.position.y
      v: twist.twist.linear.x
      psi: pose.pose.orientation.yaw
      delta: model # the servo has no sensor, so it is taken to follow its commands

    command_topic: drive_request
    command_type: geometry_msgs/msg/Twist
    output_topic: drive
    control:
      a: linear.x # the speed
      omega: angular.z # the steering angle
    setpoint_of: # those fields give where a state should be, and not its rate
      a: v
      omega: delta
    stop:
      a: 0.0
      omega: 0.0

    filter:
      smooth: true
