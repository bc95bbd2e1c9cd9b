"""Our own case format: a YAML file, with CSV for long tables and series."""
