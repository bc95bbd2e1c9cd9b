"""The controller's tuning. What a site may scale is in `dispatcher.tuning`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Convergence:
    most_passes: int = 12
    loosening_s: float = 900
    """The disagreement that is tolerated grows by its first value in every so many seconds ahead,
    since later cycles will mend the far horizon."""
    loosest: float = 12.0
    """It stops growing at so many times its first value."""
    share_of_excess: float = 0.1
    """Where a limit gives way anyhow, the simulation may pass it by this share more."""
    accepted_share: float = 0.1
    good_share: float = 0.6
    """A step is accepted, or good, if it gains so much of what the linear model foresaw."""
    closing_passes: int = 2
    """So many passes are kept for ever shorter steps at the end."""
    shrink: float = 0.3
    """After a rejected step, the step limit is this share of that step."""
    grow: float = 2.0
    """After a good step that the limit cut short, the limit is multiplied by this."""
    least_step: float = 2e-3
    """Of the first step limit. Smaller steps are not worth a pass."""
    least_gain: float = 1e-3
    """Of the horizon's variable cost. A step that gains less ends the search."""
    damping: float = 0.008
    """A whole first step in a temperature costs this share of the worth of the heat that it moves.
    That is about what the linear model overlooks."""
    spread: float = 100.0
    """How much further apart the ranks' penalties are set when several ranks give way together."""


@dataclass(frozen=True)
class Tightening:
    judged_s: float = 3600
    """So far ahead are predictions remembered and judged: about the time that it takes to act."""
    rising_s: float = 5500
    """The time constant with which an error's variance follows larger errors."""
    falling_s: float = 22_000
    """The same for smaller ones."""
    first_share: float = 0.7
    full_after_s: float = 1800
    """A margin grows from `first_share` of itself to all of it over this time, so that a surprise
    need not be chased at the last moment."""
    most_of_band: float = 0.15
    """No margin for errors takes more of the band than this."""
    sharper_swings: float = 1.25
    """A real front is so much sharper than the model's, whose corrections round it off."""
    most_swing: float = 2.0
    """Times the largest margin for errors. No margin for a swing is wider."""
    most_with_swings: float = 0.4
    """Nor does it together with the margin for swings take more than this."""


@dataclass(frozen=True)
class Terminal:
    spans: int = 6
    """The horizon is cut into so many spans, whose mean stored energy is drawn to the target."""
    tracking_per_h: float = 0.005
    """At the edge of its range, holding one more MWh for an hour costs this share of its price."""
    tracking_per_loss: float = 1.5
    """So many times its losses on top, so that saving on them does not draw it to its limit."""
    repriced_s: float = 3600
    """The worth of stored energy is a mean over the horizon, and is found anew only so often."""
    reported_beyond: float = 1.5
    """Half ranges. A shortfall at the horizon's end that is larger is a violation."""


@dataclass(frozen=True)
class Seeding:
    end_s: float = 7200
    """The horizon's last hours are shaped by its end more than by the time of day."""
    rows_at_ends: int = 3
    """Plans change most in their first and last hours. There, so many rows a step are seeded."""
    widening: int = 2
    """Steps. A stretch of active rows grows or moves a little more often than it appears anew."""
    oldest_plan: float = 0.25
    """Of the horizon. An older plan is no use as a baseline."""


CONVERGENCE, TIGHTENING, TERMINAL, SEEDING = Convergence(), Tightening(), Terminal(), Seeding()
