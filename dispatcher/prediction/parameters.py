"""The predictors' tuning."""

from dataclasses import dataclass

from dispatcher.prediction.network import ErrorBudget


@dataclass(frozen=True)
class GasPrediction:
    errors: ErrorBudget
    """As shares of the gauge pressure, so that they suit a 20 mbar main and an 8 MPa line."""
    step: float = 0.5
    """Of all gas that is traded: how far one flow may move in the first pass."""
    pressure_step: float = 0.05
    """Of its gauge pressure: how far a held pressure or a boost may move in the first pass."""
    empty_margins: tuple[tuple[float, float], tuple[float, float]] = ((2.5, 0.01), (1.5, 0.05))
    """(standard errors, times the gas's price): a wide and a narrow margin to an empty pipe."""
    firmer_margins: float = 30.0
    """The other nodes' margins are then worth so many times more. One hour's packing helps a far
    load for many, and no upper limit is to be risked for that."""
    least_drop_error: float = 0.007
    """Of the gauge pressure: what errors in the loads add to those margins."""
    rebuild_at: float = 0.2
    """Kernels are built anew when the pipes' resistance has moved by this share."""
    slowest_m_s: float = 0.3
    """Kernels at a standstill would promise flow without friction."""
    kernel_distance_s: float = 2700
    """Kernels use the sub-step that the simulation has so far ahead."""
    usual_room: float = 0.15
    """Of the gauge pressure: how far a zone without an upper limit is expected to swing."""


@dataclass(frozen=True)
class HeatPrediction:
    errors: ErrorBudget
    """In kelvin."""
    rebuild_at_flow: float = 0.05
    """Kernels are built anew when a water flow has moved by this share."""
    rebuild_at_loss: float = 0.2
    """The same for a zone's heat loss."""
    near_s: float = 3 * 3600
    """Kernels take the mean water flows of this first stretch, where their accuracy matters."""
    least_effect_k: float = 1.0
    """A limit that all sources together cannot move by this much is not worth their moving."""


@dataclass(frozen=True)
class MainsPrediction:
    temperature_errors: ErrorBudget
    """In kelvin."""
    flow_errors: ErrorBudget
    """As shares of a plant's flow."""
    step_k: float = 6.0
    """How far a supply temperature may move in the first pass."""
    step: float = 0.3
    """The same for the heat of a plant that does not hold the pressure, of the zone's peak."""
    near_k: float = 1.0
    near: float = 0.05
    """A temperature within `near_k` of its limit, or a flow within this share, is worth a row."""
    most_critical: int = 24
    """All customers are simulated, but only so many and each step's two coldest get rows."""
    least_effect: float = 0.05
    """A customer whom a kelvin of supply has warmed by less cannot be helped yet."""
    least_unserved: float = 0.02
    """Of a load. A smaller shortfall is within the model's accuracy."""
    blur_s: float = 1200
    """The standard deviation by which sub-steps blur a temperature on its way to a far customer."""
    return_fading_s: float = 2 * 3600
    """The time constant with which the latest error in a plant's return temperature fades."""
    share_of_yesterday: float = 0.5
    """So much of its error at the same time yesterday is expected again."""


GAS = GasPrediction(
    ErrorBudget(least=2e-4, first=1e-3, cold=6e-3, most=0.03, swing=5e-3, agreement=3e-4)
)
HEAT = HeatPrediction(
    ErrorBudget(least=0.05, first=0.25, cold=1.5, most=5.0, swing=0.6, agreement=0.15)
)
MAINS = MainsPrediction(
    ErrorBudget(least=0.15, first=0.5, cold=1.5, most=8.0, swing=0.6, agreement=0.15),
    ErrorBudget(least=0.005, first=0.025, cold=0.03, most=0.15, swing=0.01, agreement=0.005),
)
