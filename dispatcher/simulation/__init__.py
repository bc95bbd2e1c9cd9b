"""A simulated site, and dispatchers run against it in closed loop."""
