"""The simulated plant's mains, which share no hydraulics or transport with the controller."""
