"""From a snapshot to what is known: series, unit health, orders and switching."""
