"""What the guarantee is about, as plain data. Nothing here imports the engine."""
