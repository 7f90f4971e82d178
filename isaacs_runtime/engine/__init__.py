"""The memory image of a filter, and the back ends that work on it."""
