"""The estimators' tuning. Instruments' accuracy is a setting, in `dispatcher.tuning`."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimation:
    settled_s: float = 6 * 3600
    """With so much history, the pipes' unknown first state has stopped mattering."""
    warm_coverage: float = 0.9
    """With a smaller share of the history known, a plan says that it is warming up."""
    unobservable_s: float = 2 * 3600
    """A zone is unobservable when none of its sensors has been believed for so long."""
    learning_s: float = 9000
    """The time constant with which a parameter follows its fit."""
    most_change_per_h: float = 0.04
    """No parameter moves faster, so that a bad hour of data does little harm."""
    most_bias: float = 0.1
    """The largest share of a zone's load that its meters are taken to miss."""


@dataclass(frozen=True)
class BadData:
    quorum: int = 3
    """So many sensors can outvote a bad one."""
    least_jump: float = 5.0
    """Times a sensor's accuracy. A smaller jump is always believed."""
    jump_over_scatter: float = 6.0
    """So is one of less than so many times the sensor's recent scatter."""
    gross: float = 20.0
    """Times its accuracy. One sensor that is so far off is never believed against a quorum."""
    doubted_s: float = 1800
    """A jump that lasts longer is believed: a real event that goes unseen is the worse error."""


@dataclass(frozen=True)
class GasEstimation:
    correction_s: float = 1300
    """The time constant with which a zone's level follows its sensors."""
    settling_s: float = 5400
    """The start of a replay is left out of the fits for so long."""
    offset_s: float = 2700
    """A sensor's remaining error is averaged over so long, and expected to go on."""
    least_free_s: float = 3600
    """The friction fit takes an error to have grown for at least so long since a correction."""
    uneven_drift: float = 5.0
    """Times a zone's mean drift: the error that a first friction fit allows each sensor for it."""
    dead_reading: float = 0.2
    """Of the gauge pressure. Sensors that read less, or so much above their limit, may have failed
    together, and do not vouch for each other."""
    zone_friction_spread: float = 0.2
    """The prior standard deviation of the logarithm of a whole zone's friction."""
    pipe_friction_spread: float = 0.07
    """The same for each pipe besides."""
    friction_range: tuple[float, float] = (0.5, 2.0)
    """Factors on the case's friction. Beyond them, the case is more likely wrong in other ways."""


@dataclass(frozen=True)
class HeatEstimation:
    correction_s: float = 475
    """The time constant with which the water at a sensor follows its reading."""
    settling_s: float = 3 * 3600
    """The start of a replay is left out of the fit for so long."""
    unknown_start_k: float = 2.5
    """Is added to a sensor's accuracy in a cold start, when a surprise is likely the model's."""
    drift_s: float = 6 * 3600
    """A sensor's corrections are averaged over so long, and expected to go on."""
    averaged_error: float = 0.2
    """The share of a sensor's accuracy that is left in a mean over hours."""
    loss_spread: float = 0.3
    """The prior standard deviation of a zone's factor on its heat loss."""
    loss_range: tuple[float, float] = (0.4, 2.5)
    loss_grain: float = 0.02
    """Models are built for losses rounded to this, so that the cached ones keep serving."""
    usual_supply_c: float = 80.0
    """Where a steady state is first tried, before sensors or limits move it."""


@dataclass(frozen=True)
class MainsEstimation:
    settling_s: float = 3 * 3600
    """The start of a replay is left out of the fits for so long."""
    offset_s: float = 2 * 3600
    """A sensor's remaining error is averaged over so long, and expected to go on."""
    factor_s: float = 3 * 3600
    """The same for what the plants feed beyond what metered loads account for."""
    least_unmetered: float = 0.1
    """With a smaller share of the load unmetered, all loads are scaled to match the plants."""
    load_factor_range: tuple[float, float] = (0.02, 20.0)
    """Wide, since a winter's profile may be all that is known of a summer's load."""
    stopped_share: float = 0.5
    """Plants stand if they feed less than this share of what the least load would draw."""
    starved_k: float = 10.0
    """With the supply so far under a plant's `min_c`, what customers take is not what they want."""
    matching_rounds: int = 3
    least_fed: float = 0.05
    """Of the largest plant's flow. The return sensor of a plant that feeds less is not used."""
    volume_spread: float = 0.15
    loss_spread: float = 0.3
    """The prior standard deviations of the logarithms of a zone's volume and loss."""
    nudge: float = 0.02
    """By so much is each logarithm changed, to find its effect."""
    volume_range: tuple[float, float] = (0.6, 1.6)
    loss_range: tuple[float, float] = (0.4, 2.5)
    meter_range: tuple[float, float] = (0.8, 1.25)
    most_return_shift_k: float = 25.0
    """How far the substations' return temperatures are taken to be from the case's."""


MAINS = MainsEstimation()
ESTIMATION, BAD_DATA, GAS, HEAT = Estimation(), BadData(), GasEstimation(), HeatEstimation()


def gain(step_s: float, time_constant_s: float) -> float:
    """The share of an error that a first-order lag takes out in one step: 1 − exp(−Δt/τ)."""
    return -math.expm1(-step_s / time_constant_s)
