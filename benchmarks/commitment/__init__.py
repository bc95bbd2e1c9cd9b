"""Unit commitment: its cost against references, its speed, and a fortnight in closed loop."""
