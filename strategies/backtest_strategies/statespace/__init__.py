"""Linear Gaussian state-space models: one kernel, and the three forecasters that share it."""
