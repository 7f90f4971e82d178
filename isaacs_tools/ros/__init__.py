"""A ROS 2 node between a planner and the motors. It uses the robot's own rclpy."""
