"""The guard's own reading of a snapshot. It shares nothing with the planner but the case."""

from dataclasses import dataclass

import numpy as np

from dispatcher import case as kinds
from dispatcher.arrays import Bools, Floats
from dispatcher.case.devices import Device
from dispatcher.case.devices.base import Ranged, Scheduled
from dispatcher.case.pressures import HeldPressure
from dispatcher.case.tags import catalogue, setpoint_tags
from dispatcher.plan import NoticeKind, Plan, Side
from dispatcher.snapshot import Control, Snapshot

CHECKED_STEPS = 96
"""Of a longer plan, the rest is a preview. A fallback that reaches it is checked anew."""
_HELD_WITHIN_K = 3.0
_SAME_LIMIT = 0.99
"""A limit that is measured above this share of its profile agrees with it."""


@dataclass(frozen=True)
class Nameplate:
    """One setpoint's range while its unit runs, and its ramps per hour."""

    least: float
    most: float
    up_per_h: float | None = None
    down_per_h: float | None = None


def nameplate(device: Device, quantity: str) -> Nameplate:
    if isinstance(device, kinds.ExtractionChp):
        power, heat = np.transpose(device.corners_mw)
        if quantity == "heat":
            ramp = device.heat_ramp_mw_per_h
            return Nameplate(heat.min(), heat.max(), ramp, ramp)
        return Nameplate(
            power.min(), power.max(), device.ramp_up_mw_per_h, device.ramp_down_mw_per_h
        )
    if isinstance(device, Ranged):
        ramps = device.ramp_up_mw_per_h, device.ramp_down_mw_per_h
        return Nameplate(device.min_mw, device.max_mw, *ramps)
    if isinstance(device, kinds.GasWell | kinds.PowerToGas):
        ramps = device.ramp_up_kg_s_per_h, device.ramp_down_kg_s_per_h
        return Nameplate(device.min_kg_s, device.max_kg_s, *ramps)
    if isinstance(device, kinds.HeatPlant):
        return Nameplate(device.min_c, device.max_c, device.ramp_k_per_h, device.ramp_k_per_h)
    if isinstance(device, kinds.CityGate):
        return Nameplate(device.min_kg_s, device.max_kg_s)
    output = next(output for output in device.outputs() if output.quantity == quantity)
    return Nameplate(output.lowest, output.highest)


class Reading:
    """A snapshot and a plan, side by side. Arrays are [step], over the steps that are checked."""

    def __init__(self, snapshot: Snapshot, plan: Plan) -> None:
        outliers = [notice for notice in plan.notices if notice.kind == "outlier"]
        self.outvoted = {tag for notice in outliers for tag in notice.subjects}
        """The meters that the plan tells the operators are wrong, now or in the last interval."""
        stand_ins = {n.subjects[0]: n.estimate for n in outliers if n.estimate is not None}
        snapshot = snapshot.model_copy(update={"latest": snapshot.latest | stand_ins})
        self.snapshot, self.plan, self.stand_ins = snapshot, plan, stand_ins
        self.case = snapshot.case.switched(snapshot.in_service)
        self.steps = min(plan.steps, CHECKED_STEPS)
        self.tags = setpoint_tags(snapshot.case)
        self.hours = np.full(self.steps, plan.step_s / 3600)
        """How long each step's setpoints act."""
        self.hours[0] -= snapshot.elapsed_s / 3600
        self._series = catalogue(snapshot.case)
        self._clock_s = snapshot.case.profile_clock(snapshot.start, self.steps)

    def setpoint(self, key: str) -> Floats:
        return self.plan.setpoints[key].values[: self.steps]

    def expected(self, tag: str) -> Floats:
        """What the plan says that it assumed; NaN if it does not say."""
        values = self.plan.expected.get(tag)
        return np.full(self.steps, np.nan) if values is None else values[: self.steps]

    def output_now(self, key: str) -> float:
        """As measured, or else as commanded, or else as in the last interval; else NaN.

        Since a sample that is an interval old, the unit has ramped towards its setpoint. A supply
        temperature that follows its setpoint counts as being at it.
        """
        snapshot, tag = self.snapshot, self.tags[key]
        last = snapshot.history[tag][-1] if tag in snapshot.history else np.nan
        now = snapshot.latest.get(tag, snapshot.commanded.get(key, last))
        commanded = snapshot.commanded.get(key, np.nan)
        age_s = snapshot.ages_s.get(tag, 0.0)
        if age_s >= self.plan.step_s and tag in snapshot.latest and key in snapshot.commanded:
            element, _, quantity = tag.partition(".")
            plate = nameplate(next(d for d in self.case.dispatched() if d.id == element), quantity)
            down, up = (
                age_s / 3600 * (ramp or np.inf) for ramp in (plate.down_per_h, plate.up_per_h)
            )
            now = float(np.clip(commanded, now - down, now + up))
        is_held = tag.endswith(".temperature") and abs(now - commanded) <= _HELD_WITHIN_K
        return commanded if is_held else now

    def evidence_now(self, tags: list[str]) -> Floats:
        """[tag, source]: the first step's forecast or else profile, the newest measurement, and
        the whole history; NaN where silent."""
        snapshot = self.snapshot
        defaults = {t: series for t in tags if (series := self._series[t].default) is not None}
        profiles = snapshot.case.sample_all(defaults, self._clock_s[:1])
        nothing = np.full(snapshot.case.timing.history_steps, np.nan)
        forecast = np.array([snapshot.forecasts.get(tag, nothing)[0] for tag in tags])
        foreseen = np.where(np.isnan(forecast), [profiles[tag][0] for tag in tags], forecast)
        latest = [snapshot.latest.get(tag, np.nan) for tag in tags]
        history = [snapshot.history.get(tag, nothing) for tag in tags]
        return np.column_stack([foreseen, latest, history])

    def evidence(self, tag: str) -> Floats:
        """[source, step]: all that the snapshot and the case say of a series; NaN where silent.

        A measurement has no say in a step that is forecast, unless it is the first.
        """
        snapshot, default = self.snapshot, self._series[tag].default
        assert default is not None
        nothing = np.full(self.steps, np.nan)
        forecast = snapshot.forecasts.get(tag, nothing)[: self.steps]
        history = snapshot.history.get(tag, nothing)
        seen = np.append(history[~np.isnan(history)][-1:], snapshot.latest.get(tag, np.nan))
        measured = np.outer([seen[0], seen[-1]], np.ones(self.steps))
        measured[:, 1:][:, ~np.isnan(forecast[1:])] = np.nan
        profile = snapshot.case.sample(default, self._clock_s)
        return np.vstack([np.where(np.isnan(forecast), profile, forecast), measured])

    def limit(self, tag: str) -> Floats:
        """The most that a limit can be taken to be.

        No measurement lifts a forecast, and the first step keeps to what is measured, unless the
        case's profile was as tight and is lifted now.
        """
        snapshot, default = self.snapshot, self._series[tag].default
        assert default is not None
        forecast = snapshot.forecasts.get(tag, np.full(self.steps, np.nan))[: self.steps]
        most = np.where(np.isnan(forecast), np.nanmax(self.evidence(tag), axis=0), forecast)
        measured = snapshot.latest.get(tag, snapshot.history.get(tag, [np.nan])[-1])
        clock_s = snapshot.case.profile_clock(snapshot.start - snapshot.case.timing.interval, 2)
        before, now = _SAME_LIMIT * snapshot.case.sample(default, clock_s)
        is_lifted = before <= measured < now and np.isnan(forecast[0]) and not snapshot.elapsed_s
        if not is_lifted:
            most[0] = np.fmin(most[0], measured)
        return np.asarray(most.clip(0))

    def orders(self, device: Device) -> list[tuple[Control, Bools]]:
        """The operators' orders for any of its setpoints, each with the steps that it touches."""
        if not self.snapshot.controls:
            return []
        ends_s = self.snapshot.start.timestamp() + self.plan.step_s * np.arange(1, self.steps + 1)
        starts_s, found = ends_s - 3600 * self.hours, []
        for order in self.snapshot.controls:
            is_own = order.device.partition(".")[0] == device.id
            is_own &= order.device.endswith(".pressure") == isinstance(device, HeldPressure)
            is_plant_out = order.action == "out" and order.device == getattr(device, "plant", None)
            if order.device in self.tags and (is_own or is_plant_out):
                first_s = order.start.timestamp() if order.start else -np.inf
                last_s = order.end.timestamp() if order.end else np.inf
                found.append((order, (ends_s > first_s) & (starts_s < last_s - 1e-3)))
        return found

    def is_named(self, device: Device, *kinds: NoticeKind) -> bool:
        """Whether the plan tells the operators that the device is in one of these states."""
        notices = (notice for notice in self.plan.notices if notice.kind in kinds)
        return any(s.partition(".")[0] == device.id for n in notices for s in n.subjects)

    def is_not_following(self, key: str) -> bool:
        """Whether the plan tells the operators that this very setpoint is not followed."""
        return any(n.kind == "not_following" and key in n.subjects for n in self.plan.notices)

    def declared(self, limit: str, side: Side) -> Floats:
        """By how much the plan admits that a limit gives way on this side."""
        amounts = np.zeros(self.steps)
        for violation in self.plan.violations:
            if (violation.limit, violation.side) == (limit, side) and np.isfinite(violation.amount):
                during = amounts[violation.first_step : violation.last_step + 1]
                np.maximum(during, violation.amount, out=during)
        return amounts

    def stopped(self, device: Device) -> tuple[Bools, Bools]:
        """The steps in which it must be off, and those in which it may be."""
        if isinstance(device, Scheduled) and device.committable:
            off = self.setpoint(f"{device.id}.running") < 0.5
            return off, off
        must = np.zeros(self.steps, dtype=bool)
        if isinstance(device, kinds.HeatPlant):
            return must, must
        may = must | self.is_named(device, "tripped", "cut_off") | self.is_not_following(device.id)
        if isinstance(device, Scheduled):
            running = self.evidence(f"{device.id}.running")
            must, may = np.nanmax(running, axis=0) < 0.5, may | (np.nanmin(running, axis=0) < 0.5)
        must = must | self.ordered_off(device)
        return must, may | must

    def ordered_off(self, device: Device) -> Bools:
        """The steps in which it can obey its orders only by stopping."""
        off = np.zeros(self.steps, dtype=bool)
        least_of = {
            device.id: nameplate(device, device.outputs()[0].quantity).least,
            f"{device.id}.running": 1.0,
        }
        for order, during in self.orders(device):
            value, least = order.value or 0.0, least_of.get(order.device, 0.0)
            too_little = value < least if order.action == "derate" else value == 0
            off |= during & (order.action == "out" or (too_little and least > 0))
        return off
