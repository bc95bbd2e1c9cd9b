"""How meters are checked against each other. Their accuracy is a setting, in `tuning`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MeterChecks:
    sigmas: float = 3.0
    """A balance fails when it is off by so many standard errors."""
    doubted_s: float = 1800
    """A credible reading that no firm witness contradicts is believed after so long: a real event
    that goes unseen is the worse error."""
    gross_share: float = 0.25
    """Of a flow. Neither losses nor a governor's droop explain a larger error."""
    beyond_range: float = 0.25
    """Of a unit's range or a store's capacity. A reading further outside it is impossible."""
    zero_share: float = 0.005
    """Of the right value. A smaller reading is a dead meter's, or is in too large a unit."""
    most_faults: int = 3
    """So many meters can be outvoted at one time. More is likelier a wrong case."""
    most_lines: int = 100
    """So many line meters vote, the highest rated first. This bounds the work on a large grid."""
    charge_flow_share: float = 0.15
    """Of what a store has gained or lost: the error from its efficiency and the flow's timing."""
    charge_followed_s: float = 6 * 3600
    """After a longer pause, the last belief about a charge no longer checks its meter."""


@dataclass(frozen=True)
class BalanceErrors:
    """Standard errors of the balances themselves, besides those of their meters."""

    least_history: int = 3
    """Intervals from which a balance's usual offset and scatter are known."""
    unlearnt_share: float = 0.05
    """Of the throughput, until then."""
    new_load_share: float = 0.1
    """Of the load. So much, if it lasts, is taken for a new load that nobody meters."""
    scatter_factor: float = 1.5
    """On the scatter, whose tails are heavier than a normal distribution's."""
    conversion_share: float = 0.05
    """Of a flow that is worked out from another carrier's meter, from temperatures, or by the DC
    approximation."""
    unseen_k: float = 1.0
    unseen_pressure_share: float = 0.005
    """How far a zone's mean temperature or pressure may move in an interval, unseen by sensors."""
    moving_share: float = 0.35
    """Of a setpoint's change: what its timing does to an interval's mean."""


@dataclass(frozen=True)
class Priors:
    """What is expected of a meter before it is read. Spreads are shares of its usual size."""

    step_share: float = 0.02
    """A load's least change from one interval to the next, and a unit's miss of its setpoint."""
    forecast_share: float = 0.05
    """A load's least distance from its forecast or profile."""
    free_share: float = 0.15
    """The change of wind, sun, or a unit whose setpoint is not known; and an unmetered load."""
    varying_share: float = 0.8
    """A meter whose reading changes in this share of all intervals does not repeat by chance."""
    alike_share: float = 0.2
    """So near to minus or to 1000 times the right value, a reading has that fault's signature."""

    # Costs are negative natural logarithms of odds.
    stuck_cost: float = 2.0
    """That a unit stays where it was, against that it follows its setpoint."""
    trip_cost: float = 4.0
    """That it stops."""
    impossible_cost: float = 20.0
    signature_cost: float = -5.0
    """That a faulty meter reads zero, negated, frozen or in the wrong unit, against anything."""
    again_cost: float = -2.0
    """That the meter which was wrong last time is wrong again, against another."""


METERS, BALANCES, PRIORS = MeterChecks(), BalanceErrors(), Priors()
