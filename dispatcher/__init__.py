"""Optimal energy flow for power, gas and district heating, without sockets, files or a clock."""

from dispatcher.day_ahead.solve import solve

__all__ = ["solve"]
