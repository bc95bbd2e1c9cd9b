"""The simulated plant in the world: its files, its MQTT client and the demo's broker."""
