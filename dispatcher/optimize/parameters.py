"""The tuning of constraint generation, which changes only how soon the optimum is found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Generation:
    most_rounds: int = 200
    region_points: int = 200
    """A larger network is cut into regions, each of which gets its own worst row in a round."""
    few_rows: int = 20
    """Up to so many missing rows in a region bring their neighbours."""
    sampled_steps: int = 4
    """Of more, a cold start takes the peaks of the violation, and one in so many other steps."""
    nearby_steps: int = 3
    """So far around a missing row, the tightest point is added if it is nearly at its limit."""
    crowd: int = 4
    """With so many rows giving way in one step, only worse violations than theirs are added."""
    chance_misses: float = 800
    """A rough solution misses about so many rows, times the root of its error, by chance."""
    misses_per_point: float = 2
    """The same for each monitored point of the pipes, where that comes to more."""
    least_room: float = 0.02
    """In the program's scale. A row with less room is never dropped."""
    binding_dual: float = 1e-5
    """In the same scale. A row with a smaller dual is not active."""


GENERATION = Generation()
