"""Gas and heat in the time domain: for state estimates, baselines and the simulated plant."""
