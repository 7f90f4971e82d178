# `isaacs ros f1tenth --params f1tenth_ackermann`: what differs from f1tenth.yaml.
/**:
  ros__parameters:
    command_type: ackermann_msgs/msg/AckermannDriveStamped
    control:
      a: drive.speed
      omega: drive.steering_angle
