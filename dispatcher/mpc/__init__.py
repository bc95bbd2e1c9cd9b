"""The model predictive controller: one cycle, from a snapshot to a plan."""
