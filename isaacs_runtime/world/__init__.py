"""What can be hit: shapes, scenes, and the readers of their files."""
