"""The bundle, its manifest, and writing files atomically."""
