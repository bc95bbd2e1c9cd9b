"""A dispatch problem, and its translation into a scaled program for the solvers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dispatcher.arrays import Bools, Floats, Ints
from dispatcher.optimize.fleet import FOLLOWER_ROOM, Fleet
from dispatcher.optimize.limits import SIGNS, Limits, Rank
from dispatcher.optimize.pricing import Pricing
from dispatcher.optimize.responses import Instant
from dispatcher.optimize.solvers.program import Block, Program, Slacks


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the fleet's cost plus smoothing, subject to its ranges and these families."""

    fleet: Fleet
    families: Sequence[Limits]
    pricing: Pricing
    soft: bool
    """Whether limits may give way at a penalty, so that there is always an answer."""
    move_weights: Floats | None = None
    """[series]: the cost of a squared change between steps, and from the present output."""
    quadratic_forms: Mapping[int, Floats] = field(default_factory=dict)
    """By series: H [step, step] of a further cost ½·xᵀHx."""
    extra_linear: float | Floats = 0.0

    @cached_property
    def sizes(self) -> Floats:
        """[series]: the solvers see each decision as a multiple of this."""
        sizes = np.maximum(np.abs(self.fleet.lower), np.abs(self.fleet.upper)).max(axis=1)
        for follower in self.fleet.followers:
            sizes[follower.series] /= FOLLOWER_ROOM
        return np.asarray(np.where(sizes > 0, sizes, 1.0))

    @cached_property
    def cost_unit(self) -> float:
        """The solvers see costs as multiples of this: a typical unit's cost for one step."""
        fleet = self.fleet
        costs = np.abs(fleet.linear).mean(axis=1) * self.sizes + fleet.quadratic * self.sizes**2
        return float(costs[costs > 0].mean()) if costs.any() else 1.0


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

    fleet, size, unit = model.fleet, model.sizes[:, None], model.cost_unit
    linear = fleet.linear * fleet.paying + model.extra_linear
    curvature = 2 * fleet.quadratic[:, None] * fleet.paying
    moves = np.zeros(len(size)) if model.move_weights is None else 2 * model.move_weights
    curvature[:, 0] += moves * np.isfinite(fleet.origins)
    linear[:, 0] -= moves * np.nan_to_num(fleet.origins)
    program = Program(
        lower=lower / size,
        upper=upper / size,
        rise=fleet.rise / size,
        fall=fleet.fall / size,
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
        rows = np.zeros((0, len(sizes), model.fleet.steps))
    norms = np.sqrt(np.vecdot(rows, rows) @ sizes**2)
    # Scaling up a row that the decisions hardly move would only make its bound enormous.
    scale = np.maximum(norms, max(0.01 * norms.max(initial=0), family.tolerance))
    rows *= np.outer(SIGNS[sides] / scale, sizes)[:, :, None]
    return rows[:, :, 0] if is_instant else rows, scale


def _slacks(model: Model, family: Limits, rows: Rows, equality: Bools) -> list[Slacks]:
    """What lets a family's rows give: first into the margin, then beyond the limit."""
    if not model.soft or family.rank is Rank.DEFINITION:
        return []
    per_unit, ones = rows.scale / model.cost_unit, np.ones(len(rows.scale))
    if family.rank is Rank.PULL:
        cost, curvature = 0 * ones, 2 * family.stiffness * rows.scale * per_unit
    else:
        cost, curvature = model.pricing.penalty(family) * per_unit, 0 * ones
    beyond = Slacks(rows.position, -ones, np.inf * ones, cost, curvature)
    slacks = [beyond, Slacks(rows.position, ones, np.inf * ones, cost, curvature).where(equality)]
    if family.margin is not None:
        room = np.broadcast_to(family.margin, family.bounds.shape)[
            rows.sides, rows.points, rows.steps
        ]
        cost = model.pricing.margin_penalty(family) * per_unit
        slacks.append(
            Slacks(rows.position, -ones, room / rows.scale, cost, 0 * ones).where(room > 0)
        )
    return slacks
