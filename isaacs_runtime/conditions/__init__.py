"""What is worked out at load for the error, delay and bound that the user states."""
