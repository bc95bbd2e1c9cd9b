"""The paper's day-ahead dispatch, on a periodic day."""
