"""One drive with the filter and one without. A shipped robot's scenario is the module of its name."""
