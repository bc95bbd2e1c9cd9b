"""A Sparkplug B 3.0 host application."""
