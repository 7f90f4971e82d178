# `isaacs ros f1tenth --params f1tenth_lidar`: what differs from f1tenth.yaml, for a car with no map.
/**:
  ros__parameters:
    scan_topic: scan
    scan_mount: [0.27, 0.0, 0.0] # from the odometry's child frame: measure yours
    filter:
      state_error: [0.02, 0.02, 0.1, 0.03, 0.04] # x, y, v, psi, delta
      delay_steps: 1
