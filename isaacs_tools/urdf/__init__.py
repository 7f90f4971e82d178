"""From a URDF to the source of a model: its joints, and bodies around its collision geometry."""
