"""What makes a safe policy a certifiable one."""
