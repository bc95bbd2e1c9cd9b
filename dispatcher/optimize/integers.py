"""What every solve knows of integer choices: where they arise, and what the search may take.

The search itself is `dispatcher.optimize.commitment`, which is imported only where they do arise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.optimize.model import Model
from dispatcher.optimize.solvers import Solver
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Notice, Plan

_FLOWING = 1e-6
"""Of a flow's size: less is the solver's rounding."""


@dataclass
class IntegerStage:
    """The integer stage of one solve or cycle. All its searches share one time limit."""

    solver: Solver
    time_limit_s: float
    gap: float
    """A search ends once no more than this share of the turnover is left to gain."""
    spent_s: float = 0.0
    gaps: dict[str, float] = field(default_factory=dict)
    """What the last search of each kind has left, as a share of the turnover."""
    last: Floats | None = None
    """[series, step]: the last search's dispatch, whose directions are a good guess."""

    def reported(self, plan: Plan) -> Plan:
        """The plan with its gap, and with a notice if that is wider than was asked for."""
        if not self.gaps:
            return plan
        gap = max(self.gaps.values())
        if gap > self.gap + 1e-6:
            text = (
                "the search for starts, stops and one-way choices ended early "
                f"(its limit is {self.time_limit_s:g} s); "
            )
            text += f"others could be {gap:.2%} cheaper" if gap < 1 else "the last ones stand"
            notice = Notice(kind="integer_gap", subjects=(), text=text)
            plan = plan.model_copy(update={"notices": (*plan.notices, notice)})
        return plan.with_statistics(gap=gap)


def turnover(variables: Variables, x: Floats) -> float:
    """The money that changes hands, paid or earned. Unlike the cost, it cannot cancel to zero."""
    amounts = (variables.linear + variables.quadratic * x) * x
    for series, decision in enumerate(variables.decisions):
        if decision.is_demand:
            amounts[series] = variables.linear[series] * (variables.upper - x)[series]
    return float(np.abs(amounts).sum())


def two_way_flows(variables: Variables) -> Iterator[tuple[list[int], Bools]]:
    """Each flow's two series, and the steps [step] in which running both could pay.

    A lossy store could burn energy so, and a connection could buy what it sells for more.
    """
    for pair in (members for members in variables.members.values() if len(members) == 2):
        loses = abs(sum(variables.decisions[series].stored_per_h for series in pair)) > 1e-12
        yield pair, loses | (variables.linear[pair].sum(axis=0) < 0)


def both_ways(variables: Variables, x: Floats) -> Bools:
    """[series, step]: where a flow runs both ways, so that its net setpoint is something else."""
    found = np.zeros(x.shape, dtype=bool)
    for pair, could_pay in two_way_flows(variables):
        found[pair] = could_pay & (x[pair].min(axis=0) > _FLOWING * variables.sizes[pair].max())
    return found


def shut_one_way(model: Model, x: Floats, upper: Floats, guide: Floats | None) -> Floats:
    """Upper bounds that shut one direction wherever x runs both; `upper` itself if it never does.

    The direction that stays open is the guide's or, where that has none, the greater.
    """
    both = both_ways(model.variables, x)
    if not both.any():
        return upper
    upper = upper.copy()
    for pair, _ in two_way_flows(model.variables):
        is_forward = runs_forward(model.variables, pair, x, guide)
        upper[pair] *= ~(both[pair] & [~is_forward, is_forward])
    return upper


def runs_forward(variables: Variables, pair: list[int], x: Floats, guide: Floats | None) -> Bools:
    """[step]: whether the first of a flow's two series is the one to keep."""
    net = x[pair[0]] - x[pair[1]]
    if guide is not None:
        guided = guide[pair[0]] - guide[pair[1]]
        net = np.where(np.abs(guided) > _FLOWING * variables.sizes[pair].max(), guided, net)
    return np.asarray(net > 0)
