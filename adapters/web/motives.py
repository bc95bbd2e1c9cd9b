"""Why each setpoint is what it is, in one sentence.

At the optimum a unit runs at its maximum if its output is worth more than it costs, at its minimum
if less, and in between if the two are equal. The worth is the plan's marginal price at the unit's
own place, so it holds the networks' limits. Orders, faults, schedules and ramps come before that.
"""

import math
from functools import cached_property

import numpy as np

from adapters.web.prices import Prices, first
from adapters.web.reasons import subject_name
from adapters.web.timeline import Clock, plan_timeline
from adapters.web.words import amount, figure, sentence
from dispatcher.arrays import Floats
from dispatcher.case import CityGate, GridConnection, HeatPlant, SheddableLoad
from dispatcher.case.behaviour import Behaviour, Decision, Store
from dispatcher.case.devices import Device, Renewable
from dispatcher.case.tags import conditions_from, setpoint_keys
from dispatcher.networks.mains import heat_zones
from dispatcher.plan import Binding, NoticeKind, Plan
from dispatcher.snapshot import Snapshot

_AT_BOUND = 0.005
"""Of a unit's range: an interior-point solver never quite reaches a bound."""
_AT_RAMP = 0.97
_SAME_PRICE = 0.05
"""Of the greater of two prices. The penalty on moves lets them differ a little."""
_SOON_S = 4 * 3600
"""About as long as a supply temperature or a pressure takes to reach a far customer."""

_EASED_BY_WARMER_WATER = (("temperature", "min"), ("flow", "max"), ("head", "max"))
_FAULTS: dict[NoticeKind, str] = {
    "tripped": "tripped: the plan does without it",
    "failed_start": "failed to start: the plan does without it",
    "not_following": "not following: the plan asks only for what it has shown",
    "dipped": "has stopped unasked, and is expected back",
    "cut_off": "cut off from its network",
}


def motives(snapshot: Snapshot, plan: Plan) -> dict[str, str]:
    """By setpoint key, for the plan's first step."""
    reasoner, keys = _Reasoner(snapshot, plan), setpoint_keys(snapshot.case)
    found = {}
    for device in snapshot.case.dispatched():
        for output in device.outputs():
            key = keys[f"{device.id}.{output.quantity}"]
            if key in plan.setpoints:
                found[key] = sentence(reasoner.motive(device, key))
    return found


class _Reasoner:
    def __init__(self, snapshot: Snapshot, plan: Plan) -> None:
        case, timeline = snapshot.case, plan_timeline(snapshot.case, plan)
        self._snapshot, self._plan, self._case = snapshot, plan, case
        self._clock = Clock(plan.start, plan.step_s, case.timezone)
        tags = [tag for tag in timeline.tags.values() if tag.role == "condition"]
        series = {tag.name: timeline.assumed(tag.name) for tag in tags}
        self._conditions = conditions_from(case, series)
        self._prices = Prices(case, plan, self._conditions)

    def motive(self, device: Device, key: str) -> str:
        if imposed := self._order(device, key) or self._fault(device, key):
            return imposed
        if self._plan.quality == "fallback":
            return "as the last good plan had it for this time, since there is no new one"
        setpoint, behaviour = self._plan.setpoints[key], device.behaviour(self._conditions)
        decision = next(each for each in behaviour.decisions if each.quantity == setpoint.quantity)
        if behaviour.is_level:
            return self._level(device, key, decision)
        if behaviour.store:
            return self._storing(device, setpoint.values, decision, behaviour.store)
        if isinstance(device, GridConnection):
            return self._trading(setpoint.values[0], behaviour)
        if isinstance(device, CityGate):
            price = self._prices.money(self._conditions.of(device.id, "price")[0])
            return f"supplies what the network draws: gas costs {price}"
        if isinstance(device, Renewable | SheddableLoad):
            return self._yielding(device, key, decision)
        return self._producing(device, key, decision, behaviour)

    def _order(self, device: Device, key: str) -> str | None:
        start, value = self._snapshot.start, self._plan.setpoints[key].values[0]
        end = start + self._case.timing.interval
        for order in self._snapshot.controls:
            is_now = (order.start or start) < end and (order.end or end) > start
            if not is_now or order.device.partition(".")[0] != device.id:
                continue
            is_schedule = order.device.endswith(".running")
            if order.action == "out" or (is_schedule and order.value == 0):
                return "taken out by an operator"
            if order.device == key and order.value is not None:
                size = amount(order.value, self._plan.setpoints[key].unit)
                if order.action == "fix":
                    return f"fixed at {size} by an operator"
                if abs(value) >= (1 - _AT_BOUND) * abs(order.value):
                    return f"derated to {size} by an operator"
        return None

    def _fault(self, device: Device, key: str) -> str | None:
        for notice in self._plan.notices:
            if notice.kind in _FAULTS and {key, device.id} & set(notice.subjects):
                is_level = device.behaviour(self._conditions).is_level
                if notice.kind == "not_following" and is_level:
                    return "not following: the plan still counts on it"
                return _FAULTS[notice.kind]
        return None

    def _producing(self, device: Device, key: str, decision: Decision, whole: Behaviour) -> str:
        values = self._plan.setpoints[key].values
        worth, cost = self._prices.worth_and_cost(decision, values[0])
        prices = self._prices.compared(decision.quantity, worth, cost)
        gain = 0 if abs(worth - cost) <= _SAME_PRICE * max(abs(worth), abs(cost)) else worth - cost
        running = self._plan.setpoints.get(f"{device.id}.running")
        if running and running.values[0] < 0.5:
            if gain > 0:
                return "off: a start now would not pay, or it must wait for one"
            return f"off: {prices}"
        if whole.schedule and not whole.schedule.on[0]:
            return "off by its schedule"
        lower, upper = first(decision.lower), first(decision.upper)
        near = _AT_BOUND * (upper - lower)
        if values[0] >= upper - near:
            return f"at its maximum{', although' if gain < 0 else ':'} {prices}"
        if values[0] < lower - near:
            return "starting or stopping"
        if values[0] <= lower + near and not lower:
            return f"idle{', although' if gain > 0 else ':'} {prices}"
        if values[0] <= lower + near:
            way = ", although" if gain > 0 else ":"
            return f"{'kept on ' if running and gain < 0 else ''}at its minimum{way} {prices}"
        if ramping := self._ramping(key, decision):
            is_against_price = gain < 0 if ramping.startswith("rising") else gain > 0
            return f"{ramping}: {'the plan needs that later' if is_against_price else prices}"
        if self._binds_now(f"{device.id}.region"):
            return "at the edge of its operating region, which ties power to heat"
        if gain > 0 and whole.reserve_mw and self._binds_now("site.reserve"):
            return f"held back for spinning reserve: {prices}"
        if gain == 0:
            price = self._prices.money(cost)
            return f"covers the rest of the demand: {decision.quantity} costs {price}"
        return f"at part load, to move smoothly: {prices}"

    def _ramping(self, key: str, decision: Decision) -> str | None:
        setpoint, hours = self._plan.setpoints[key], self._plan.step_s / 3600
        before = self._snapshot.latest.get(
            f"{setpoint.device}.{setpoint.quantity}", self._snapshot.commanded.get(key, math.nan)
        )
        for move in np.diff([before, *setpoint.values[:2]]):
            if move >= _AT_RAMP * decision.ramp_up_per_h * hours:
                return "rising as fast as it can"
            if -move >= _AT_RAMP * decision.ramp_down_per_h * hours:
                return "falling as fast as it can"
        return None

    def _trading(self, value: float, behaviour: Behaviour) -> str:
        imports, exports = behaviour.decisions
        buying, selling = first(imports.linear), -first(exports.linear)
        if behaviour.position and math.isclose(value, behaviour.position.mw[0], abs_tol=1e-2):
            return "keeps to the position that was traded"
        if abs(value) <= _AT_BOUND * max(first(imports.upper), first(exports.upper)):
            return f"no trade pays: power costs {self._prices.money(buying)} to buy"
        is_full = abs(value) >= (1 - _AT_BOUND) * first((imports if value > 0 else exports).upper)
        if value > 0:
            how = "at its limit" if is_full else "what the site lacks"
            return f"imports {how}: power costs {self._prices.money(buying)}"
        how = "at its limit" if is_full else "the surplus"
        return f"exports {how}: power sells at {self._prices.money(selling)}"

    def _yielding(self, device: Device, key: str, decision: Decision) -> str:
        """Wind, sun and sheddable loads, which do what they would unless the plan cuts them."""
        setpoint, offered = self._plan.setpoints[key], first(decision.upper)
        cut = offered - setpoint.values[0]
        is_cut = cut > _AT_BOUND * offered + 1e-6
        size, price = amount(cut, setpoint.unit, 3), self._prices.at(decision.injections[0])[0]
        if isinstance(device, SheddableLoad):
            if not is_cut:
                return "served in full"
            return f"cut by {size}: {self._prices.worth(setpoint.quantity, price)}"
        if not is_cut or (setpoint.curtailed and not setpoint.curtailed[0]):
            return "gives all that the weather offers" if offered else "the weather offers nothing"
        lines = [b for b in self._plan.binding if b.step == 0 and ".power" in b.limit]
        if lines:
            line = max(lines, key=lambda binding: binding.price).limit.partition(".")[0]
            return f"curtailed by {size}: {line} is at its rating"
        return f"curtailed by {size}: {self._prices.worth('power', price)}"

    def _storing(self, device: Device, values: Floats, decision: Decision, store: Store) -> str:
        prices, carrier = self._prices.at(decision.injections[0]), store.carrier
        output = device.outputs()[0]
        ways = np.sign(values) * (np.abs(values) > _AT_BOUND * (output.highest - output.lowest))
        now = self._prices.worth(carrier, prices[0])
        if ways[0]:
            verb = "discharging" if ways[0] > 0 else "charging"
            # The step at which it gets most for what it takes now, or pays least to refill.
            spread = np.where(ways == -ways[0], ways[0] * (prices[0] - prices), -np.inf)
            step = int(spread.argmax())
            if spread[step] > _SAME_PRICE * abs(prices[0]) and self._prices.is_money(
                prices[0], prices[step]
            ):
                then = f"{figure(prices[step], 3)} at {self._clock.label(step)}"
                return f"{verb}: {now} now, and {then}"
            return f"{verb}: {now}"
        charge = self._plan.expected[f"{device.id}.charge"][0]
        near = _AT_BOUND * store.highest
        state = "full" if charge >= store.highest - near else "waiting"
        state = "empty" if charge <= store.lowest + near else state
        if not ways.any():
            return f"{state}: no difference in price pays for using it"
        step = int(np.flatnonzero(ways)[0])
        verb = "discharges" if ways[step] > 0 else "charges"
        return f"{state}: it {verb} from {self._clock.label(step)}"

    def _level(self, device: Device, key: str, decision: Decision) -> str:
        """A supply temperature or a gas pressure."""
        values, is_heat = self._plan.setpoints[key].values, isinstance(device, HeatPlant)
        lower, upper = first(decision.lower), first(decision.upper)
        near = _AT_BOUND * (upper - lower)
        state = self._ramping(key, decision)
        state = "at its maximum" if values[0] >= upper - near else state
        state = "at its minimum" if values[0] <= lower + near else state
        heat_mw = self._plan.expected.get(f"{device.id}.heat", np.ones(1))
        if is_heat and heat_mw[0] <= _AT_BOUND * heat_mw.max():
            return "standing by: none of its units gives heat now"
        carrier = "heat" if is_heat else "gas"
        soon = values[: 1 + max(3600 // self._plan.step_s, 1)]
        is_falling = soon[-1] < values[0] - near
        binding = self._next_binding(device, is_heat)
        # A limit that is still to come does not explain a level that is low or falls.
        if binding and not (binding.step and (is_falling or values[0] <= lower + near)):
            side = "minimum" if binding.side == "min" else "maximum"
            name = subject_name(binding.limit)
            when = f"at {self._clock.label(binding.step)}" if binding.step else "now"
            cause = f"{name[:1].lower()}{name[1:]} is at its {side} {when}"
            usual = "just warm enough" if is_heat else "set by a limit"
            return f"{state or usual}: {cause}"
        if values[0] <= lower + near:
            return f"at its minimum: more would {'only lose heat' if is_heat else 'gain nothing'}"
        if is_falling:
            return f"{state or 'falling over the next hour'}: uses the {carrier} in the pipes"
        if soon[-1] > values[0] + near or state:
            return (
                f"{state or 'rising over the next hour'}: stores {carrier} in the pipes for later"
            )
        return "steady: a change would save nothing"

    def _next_binding(self, device: Device, is_heat: bool) -> Binding | None:
        """The first limit that binds soon in its network. For heat, only in its own zone."""

        def is_near(binding: Binding) -> bool:
            element, _, quantity = binding.limit.partition(".")
            if not is_heat:
                return quantity == "pressure" and element in self._case.places("gas")
            needs_warmer = (quantity, binding.side) in _EASED_BY_WARMER_WATER
            is_own = binding.limit == f"{device.id}.temperature"
            return (
                needs_warmer and not is_own and self._zones.get(element) == self._zones[device.id]
            )

        soon = (each for each in self._plan.binding if each.step * self._plan.step_s < _SOON_S)
        return min(filter(is_near, soon), key=lambda each: (each.step, -each.price), default=None)

    @cached_property
    def _zones(self) -> dict[str, int]:
        return dict(zip(self._case.places("heat"), heat_zones(self._case).tolist(), strict=True))

    def _binds_now(self, limit: str) -> bool:
        return any(each.limit == limit and each.step == 0 for each in self._plan.binding)
