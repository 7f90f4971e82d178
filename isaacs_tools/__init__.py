"""The `isaacs` command, and the tools behind it."""
