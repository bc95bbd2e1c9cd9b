"""A dispatch problem, and its translation into a scaled program for the solvers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.limits import SIGNS, Limits, Rank, excess
from dispatcher.optimize.penalties import Penalties
from dispatcher.optimize.responses import Instant
from dispatcher.optimize.solvers.program import Block, Program, Slacks
from dispatcher.optimize.variables import Variables


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the units' cost plus smoothing, subject to their ranges and these families."""

    variables: Variables
    families: Sequence[Limits]
    penalties: Penalties
    soft: bool
    """Whether limits may give way at a penalty, so that there is always an answer."""
    move_weights: Floats | None = None
    """[series]: the cost of a squared change between steps, and from the initial output."""
    quadratic_forms: Mapping[int, Floats] = field(default_factory=dict)
    """By series: H [step, step] of a further cost ½·xᵀHx."""
    extra_linear: float | Floats = 0.0
    step_limit: tuple[Floats, Floats] | None = None
    """Narrower bounds [series, step] than the variables' own, within which the model is trusted."""
    damping: tuple[Floats, Floats] | None = None
    """w and x̄ [series, step] of ½·w·(x − x̄)², which stands in for the curvature that a linear
    model lacks. It shortens a step and is no part of the merit."""

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.step_limit or (self.variables.lower, self.variables.upper)

    @property
    def sizes(self) -> Floats:
        """[series]: the solvers see each decision as a multiple of this."""
        return self.variables.sizes

    @cached_property
    def cost_unit(self) -> float:
        """The solvers see costs as multiples of this: a typical unit's cost for one step."""
        variables, sizes = self.variables, self.sizes[:, None]
        costs = (np.abs(variables.linear) * sizes + variables.quadratic * sizes**2).mean(axis=1)
        return float(costs[costs > 0].mean()) if costs.any() else 1.0

    def merit(self, x: Floats, duals: Sequence[Floats] | None = None) -> float:
        """The soft model's objective, in which an excess within its allowance is free.

        With `duals` for each family, no limit is priced above twice its largest dual, or its
        margin's price if it has none. Constant costs are left out, so they change no comparison.
        """
        variables, grid = self.variables, self.variables.grid
        merit = ((variables.linear + self.extra_linear + variables.quadratic * x) * x).sum()
        if self.move_weights is not None:
            moves = np.nan_to_num(np.diff(x, prepend=variables.initial[:, None]))
            merit += self.move_weights @ (moves**2).sum(axis=1)
        for number, family in enumerate(self.families):
            beyond = excess(family.values(x), family.targets)
            if family.rank > Rank.TERMINAL:
                beyond -= family.allowance + family.tolerance
            beyond = np.maximum(beyond, 0.0)
            if family.margin is not None:
                inside = np.minimum(beyond, family.margin)
                merit += (inside * self.penalties.into_margin(family, grid)).sum()
                beyond -= inside
            if family.rank is Rank.TRACKING:
                beyond **= 2
            price = self.penalties.beyond(family, grid)
            if duals is not None and family.rank > Rank.TERMINAL:
                enough = 2 * np.abs(duals[number]).max(initial=0.0)
                least = self.penalties.into_margin(family, grid) * (family.lazy or not enough)
                price = np.minimum(price, np.maximum(enough, least))
            merit += (beyond * price).sum()
        return float(merit)


@dataclass(frozen=True)
class Rows:
    """The rows of one family in a program, which holds each divided by its `scale`."""

    sides: Ints
    points: Ints
    steps: Ints
    scale: Floats
    position: Ints


def assemble(
    model: Model, chosen: Sequence[Bools], lower: Floats, upper: Floats
) -> tuple[Program, list[Rows]]:
    """The program with each family's `chosen` rows [side, point, step] and these bounds."""
    groups = defaultdict(list)
    for number, family in enumerate(model.families):
        is_instant = isinstance(family.response, Instant) and family.span == 1
        groups[is_instant, family.response.series.tobytes()].append(number)

    rows: dict[int, Rows] = {}
    blocks, right, equalities, slacks = [], [], [], []
    count = 0
    for (is_instant, _), members in groups.items():
        parts = []
        for number in members:
            family = model.families[number]
            sides, points, steps = np.nonzero(chosen[number])
            coefficients, scale = _scaled_rows(model, family, (sides, points, steps), is_instant)
            rows[number] = Rows(sides, points, steps, scale, count + np.arange(len(sides)))
            count += len(sides)
            parts.append(coefficients)
            offset = (
                SIGNS[sides] * family.averaged(family.offset)[points, steps] if len(sides) else 0
            )
            right.append((family.targets[sides, points, steps] - offset) / scale)
            equalities.append(is_equality(family, points, steps))
            slacks += _slacks(model, family, rows[number], equalities[-1])
        steps = np.concatenate([rows[number].steps for number in members])
        if len(steps):
            series = model.families[members[0]].response.series
            whole = np.concatenate(parts) if len(parts) > 1 else parts[0]
            blocks.append(Block(series, whole, steps if is_instant else None))

    variables, size, unit = model.variables, model.sizes[:, None], model.cost_unit
    linear = variables.linear + model.extra_linear
    curvature = 2 * variables.quadratic
    moves = np.zeros(len(size)) if model.move_weights is None else 2 * model.move_weights
    curvature[:, 0] += moves * np.isfinite(variables.initial)
    linear[:, 0] -= moves * np.nan_to_num(variables.initial)
    if model.damping:
        weights, centre = model.damping
        curvature, linear = curvature + weights, linear - weights * centre
    program = Program(
        lower=lower / size,
        upper=upper / size,
        rise=variables.rise / size,
        fall=variables.fall / size,
        linear=linear * size / unit,
        curvature=curvature * size**2 / unit,
        moves=moves * model.sizes**2 / unit,
        forms={n: form * size[n] ** 2 / unit for n, form in model.quadratic_forms.items()},
        blocks=blocks,
        right=np.concatenate([np.zeros(0), *right]),
        equality=np.concatenate([np.zeros(0, bool), *equalities]),
        slacks=Slacks.joined(slacks),
    )
    return program, [rows[number] for number in range(len(model.families))]


def is_equality(family: Limits, points: Ints, steps: Ints) -> Bools:
    """Where a standing row's two bounds meet; only its upper side then enters the program."""
    meet = family.bounds[0, points, steps] == -family.bounds[1, points, steps]
    return np.asarray(meet & (not family.lazy))


def _scaled_rows(
    model: Model, family: Limits, where: tuple[Ints, Ints, Ints], is_instant: bool
) -> tuple[Floats, Floats]:
    """Rows in the solvers' units, signed for their sides and divided by the scale that follows."""
    (sides, points, steps), response = where, family.response
    sizes = model.sizes[response.series]
    if is_instant:
        assert isinstance(response, Instant)
        rows = response.coefficients(family.points[points], steps)[:, :, None]
    elif len(points):
        rows = response.rows(family.points[points], steps, family.span)
    else:
        rows = np.zeros((0, len(sizes), model.variables.steps))
    norms = np.sqrt(np.vecdot(rows, rows) @ sizes**2)
    # Scaling up a row that the decisions hardly move would only make its bound enormous.
    scale = np.maximum(
        norms, max(0.01 * norms.max(initial=0), np.min(family.tolerance, initial=1.0))
    )
    rows *= np.outer(SIGNS[sides] / scale, sizes)[:, :, None]
    return rows[:, :, 0] if is_instant else rows, scale


def _slacks(model: Model, family: Limits, rows: Rows, equality: Bools) -> list[Slacks]:
    """What lets a family's rows give: first into the margin, then beyond the limit."""
    if not model.soft or family.rank is Rank.DEFINITION:
        return []
    per_unit, ones = rows.scale / model.cost_unit, np.ones(len(rows.scale))
    grid = model.variables.grid
    cost, curvature = (
        model.penalties.beyond(family, grid)[rows.sides, rows.points, rows.steps] * per_unit,
        0 * ones,
    )
    if family.rank is Rank.TRACKING:
        cost, curvature = 0 * ones, 2 * cost * rows.scale
    beyond = Slacks(rows.position, -ones, np.inf * ones, cost, curvature)
    slacks = [beyond, Slacks(rows.position, ones, np.inf * ones, cost, curvature).where(equality)]
    if family.margin is not None:
        room = np.broadcast_to(family.margin, family.bounds.shape)[
            rows.sides, rows.points, rows.steps
        ]
        cost = model.penalties.into_margin(family, grid)[rows.points, rows.steps] * per_unit
        slacks.append(
            Slacks(rows.position, -ones, room / rows.scale, cost, 0 * ones).where(room > 0)
        )
    return slacks
