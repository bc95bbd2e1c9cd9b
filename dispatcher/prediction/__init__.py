"""Each piped network over the horizon: simulated, and linearised around that trajectory."""
