"""The cycle: from a snapshot of the site to a plan."""
