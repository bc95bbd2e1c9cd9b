"""Optimal energy flow for power, gas and district heating, without sockets, files or a clock."""
