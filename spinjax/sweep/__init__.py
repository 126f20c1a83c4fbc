"""Many problems at once: grids, passes, devices and clusters."""
