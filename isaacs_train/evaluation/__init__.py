"""The paper's experiments, for any system. `isaacs evaluate` runs them."""
