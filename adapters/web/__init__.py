"""HTTP: metrics, health and the operator's page."""
