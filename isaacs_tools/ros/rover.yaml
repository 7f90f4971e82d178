# Parameters of `isaacs ros rover`. docs/ros2.md and docs/scans.md describe each.
/**:
  ros__parameters:
    # Your robot. The guarantee is no better than these.
    rover:
      footprint: [0.25, 0.2, -0.25, 0.2, -0.25, -0.2, 0.25, -0.2] # x, y, ..., or one radius
      top_speed: 0.8
      top_turn_rate: 1.5
      braking: 1.25
      turn_braking: 3.2
    filter:
      state_error: [0.005, 0.005, 0.005, 0.03, 0.05] # x, y, psi, v, omega
      delay_steps: 1
      smooth: true
    lidar:
      range_error: 0.02
      obstacle_speed: 0.0

    scan_topic: scan
    odometry_topic: odom
    odometry_timeout: 0.15
    state:
      x: pose.pose.position.x # with pose_offset, the point between the wheels
      y: pose.pose.position.y
      psi: pose.pose.orientation.yaw
      v: twist.twist.linear.x
      omega: twist.twist.angular.z
    early_states: [v, omega]

    command_topic: cmd_vel_request
    command_type: geometry_msgs/msg/Twist # or TwistStamped, with the same fields
    output_topic: cmd_vel
    control:
      speed: linear.x
      turn_rate: angular.z
    stop:
      speed: 0.0
      turn_rate: 0.0
