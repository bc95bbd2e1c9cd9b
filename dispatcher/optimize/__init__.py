"""The optimisation that the day-ahead model and the cycle share."""
