"""One function for each family of constraints."""
