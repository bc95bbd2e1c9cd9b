"""The world around the dispatcher: files, MQTT, the store, the web and the command line."""

__version__ = "0.2.0"
