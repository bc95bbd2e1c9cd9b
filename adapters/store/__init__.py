"""What the daemon keeps on disk: samples, forecasts, orders and every cycle."""
