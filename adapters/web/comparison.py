"""A backtest's verdict in words, the same for the terminal, JSON and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from adapters.web.parts import Level
from adapters.web.words import counted, figure, sentence
from dispatcher.case import Case

if TYPE_CHECKING:
    from dispatcher.simulation.backtest import Backtest, Run

_BASELINES = ("curve", "site", "steady", "periodic")
"""The first of these that ran is what the saving is stated against."""
_NAMES = {
    "daemon": ("Daemon", "the daemon"),
    "curve": ("Heating curve and merit order", "the heating curve with a merit order"),
    "site": ("The site as it ran", "the site's own dispatch"),
    "steady": ("Steady state", "steady-state planning"),
    "periodic": ("Periodic model", "the periodic model"),
    "foresight": ("Our own cycle with true data", "foresight (our own cycle with true data)"),
}
_BREACHES = {
    "temperature_breach_k": ("a temperature limit", "K", 0.5),
    "pressure_breach_kpa": ("a pressure limit", "kPa", 2.0),
    "power_breach_mw": ("a power limit", "MW", 0.005),
    "gas_flow_breach_kg_s": ("a gas flow limit", "kg/s", 0.005),
    "water_flow_breach_kg_s": ("a pump's flow", "kg/s", 0.05),
    "head_breach_kpa": ("a pump's head", "kPa", 2.0),
    "ramp_breach_k_per_h": ("a temperature ramp", "K/h", 0.5),
}
"""By a score's field: the limit, its unit, and the least excess that is a breach."""
_SHORT_S = 86_400
_FORESIGHT = (
    "Foresight is our own cycle with true data. It shows what imperfect data cost, "
    "and is no independent optimum."
)


@dataclass(frozen=True)
class Verdict:
    headline: str
    level: Level
    against: str | None
    """The name of the baseline."""
    saving: float | None
    """Its cost less the daemon's. None unless both are ranked."""
    saving_share: float | None
    """Of the baseline's cost, where that is positive and the greater."""
    breaches: list[str]
    """A sentence for each other run that is unranked, passed a limit or lost a cycle."""
    comparisons: list[str]
    """The daemon against each of the other runs."""
    notes: list[str]


def title(case: Case, name: str) -> str:
    """A dispatcher's name over a column."""
    return "Merit order" if _is_without_curve(case, name) else _NAMES[name][0]


def verdict(case: Case, result: "Backtest", notes: Sequence[str] = ()) -> Verdict:
    runs = {run.name: run for run in result.runs}
    daemon = runs.get("daemon")
    baseline = next((runs[name] for name in _BASELINES if name in runs), None)
    others = [run for run in result.runs if run is not daemon and run is not baseline]
    saving = share = None
    level: Level = "info"
    headline = "No saving is stated, since that takes the daemon and a baseline."
    if daemon and daemon.unranked:
        headline, level = f"No saving is stated: the daemon {daemon.unranked}.", "alarm"
    elif daemon and baseline:
        saving, share = saving_against(daemon, baseline)
        headline = _compared(case, daemon, baseline)
        if saving is None or any(_faults(daemon)):
            level = "warning"
        elif saving > 0:
            level = "good"
    if daemon and not daemon.unranked:
        faults = " and ".join(_faults(daemon))
        headline += f" The daemon {faults}." if faults else f" {_all_kept(daemon)}"

    notes = [*notes, *[_FORESIGHT] * ("foresight" in runs)]
    if len(result.runs[0].cost) * result.step_s < _SHORT_S:
        notes.append("In less than a day, the value put on stored energy can decide the order.")
    if "site" in runs:
        notes.append(
            "The site's measured outputs ran on the same simulated plant. "
            "Any breach is that plant's, and need not have been the site's."
        )
    return Verdict(
        headline=headline,
        level=level,
        against=baseline.name if baseline and daemon else None,
        saving=saving,
        saving_share=share,
        breaches=[
            text for run in result.runs if run is not daemon and (text := _trouble(case, run))
        ],
        comparisons=[
            _compared(case, daemon, other)
            for other in others
            if daemon and not (daemon.unranked or other.unranked)
        ],
        notes=notes,
    )


def saving_against(run: "Run", baseline: "Run") -> tuple[float | None, float | None]:
    """In money, and as a share. A share of a profit, or of a cost near zero, would mislead."""
    if run.unranked or baseline.unranked:
        return None, None
    saving = baseline.score.cost - run.score.cost
    return saving, saving / baseline.score.cost if abs(saving) < baseline.score.cost else None


def _compared(case: Case, daemon: "Run", other: "Run") -> str:
    name, (saving, share) = _in_a_sentence(case, other.name), saving_against(daemon, other)
    if saving is None:
        return f"No saving is stated against {name}, which {other.unranked}."
    size = figure(abs(saving), 3)
    if size == "0" or (share is not None and abs(share) < 5e-5):
        return f"The daemon cost the same as {name}."
    size = f"{size} {case.currency}".rstrip()
    size += "" if share is None else f" ({figure(100 * abs(share), 2)} %)"
    if saving > 0:
        return f"The daemon saved {size} against {name}."
    return f"The daemon cost {size} more than {name}."


def _all_kept(daemon: "Run") -> str:
    """Limits are judged by each interval's mean, which may hide a brief excess."""
    peaks = [
        f"{figure(excess, 2)} {unit}"
        for field, (_, unit, least) in _BREACHES.items()
        if (excess := getattr(daemon.score, f"peak_{field}", 0.0)) > least
    ]
    if not peaks:
        return "The daemon breached no limit."
    beyond = " and ".join(peaks)
    return f"The daemon kept its limits in each interval's mean, but was briefly {beyond} beyond."


def _trouble(case: Case, run: "Run") -> str:
    name, faults = sentence(_in_a_sentence(case, run.name)), " and ".join(_faults(run))
    if run.unranked:
        return f"{name} is not ranked: it {run.unranked}." + f" It {faults}." * bool(faults)
    return faults and f"{name} {faults}."


def _faults(run: "Run") -> Iterator[str]:
    passed = [
        f"{limit} by {figure(excess, 2)} {unit}"
        for field, (limit, unit, least) in _BREACHES.items()
        if (excess := getattr(run.score, field)) > least
    ]
    if passed:
        yield f"passed {', '.join(passed)}"
    if run.failed_cycles:
        yield f"had {counted(run.failed_cycles, 'failed cycle')}"


def _in_a_sentence(case: Case, name: str) -> str:
    return "the merit order" if _is_without_curve(case, name) else _NAMES[name][1]


def _is_without_curve(case: Case, name: str) -> bool:
    return name == "curve" and not (case.heat.plants or case.heat.pipes)
