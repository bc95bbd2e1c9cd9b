"""MQTT: the connection, the payloads, and what comes in and goes out."""
