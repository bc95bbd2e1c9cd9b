"""Each network of a case as arrays, which circuits and time-domain models both start from."""
