"""Prometheus metrics. Labels come from the case or from fixed lists, never from a message."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, get_args

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adapters import __version__
from adapters.daemon.accuracy import forecast_accuracy
from adapters.daemon.cycles import Cycles
from adapters.daemon.loaded import Loaded
from adapters.daemon.order_handler import OrderHandler
from adapters.daemon.orders import Orders
from adapters.daemon.pacing import TickPacer, WallPacer
from adapters.daemon.recorder import Recorder
from adapters.daemon.worker import Failure, Worker
from adapters.intake.intake import Intake, Status, TagState
from adapters.intake.readings import Reason
from adapters.mqtt.documents import DISPENSABLE
from adapters.mqtt.link import Link
from adapters.mqtt.publisher import Publisher
from adapters.scada.commands import Commands
from adapters.scada.feeds import Feeds
from adapters.store.records import Cycle, Result
from adapters.web.alarms import KINDS
from adapters.web.condition import Condition
from dispatcher.case import Case
from dispatcher.case.tags import Role, Tag, setpoint_tags
from dispatcher.plan import Network, NoticeKind, Quality
from dispatcher.snapshot import Outcome

_VERSION = __version__
_QUALITIES = (*get_args(Quality), "none")
_TRIGGERS = "schedule tick start trip recovery forecast_miss control switch reload clock_jump"
_ORDERS = [(k, r) for k in ("control", "switch") for r in ("accepted", "refused", "dropped")]
_BUCKETS_S = (0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 45, 90, 300)

_Values = float | None | Mapping[Any, float]


def _metric(name: str, text: str, values: _Values, labels: str = "") -> Metric:
    """A counter if its name ends in `_total`. `values` is keyed by the labels' values."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"ies_{name}", text, labels=labels.split())
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        if value is not None and math.isfinite(value):
            family.add_metric([key] if isinstance(key, str) else key, value)
    return family


def _all(keys: Iterable[Any], counts: Mapping[Any, float]) -> dict[Any, float]:
    """Zeros are exported too, or an alert would miss the first increase."""
    return {key: counts.get(key, 0) for key in keys}


class Metrics(Collector):
    """Counts the cycles, and asks each of its sources at each scrape."""

    def __init__(self, *sources: Callable[[], Iterable[Metric]]) -> None:
        self._sources = sources
        self._qualities: Counter[str] = Counter()
        self._triggers: Counter[str] = Counter()
        self.registry = prometheus_client.CollectorRegistry()
        self._durations = prometheus_client.Histogram(
            "ies_cycle_duration_seconds",
            "From freezing a snapshot to a checked plan.",
            buckets=_BUCKETS_S,
            registry=self.registry,
        )
        prometheus_client.ProcessCollector("ies", registry=self.registry)
        self.registry.register(self)

    def count(self, result: Result) -> None:
        self._qualities[result.quality] += 1
        self._triggers[result.trigger] += 1
        self._durations.observe(result.seconds)

    def collect(self) -> Iterator[Metric]:
        yield _metric("cycles_total", "Cycles.", _all(_QUALITIES, self._qualities), "quality")
        triggers = _all(_TRIGGERS.split(), self._triggers)
        yield _metric("cycle_triggers_total", "Cycles by their cause.", triggers, "trigger")
        for source in self._sources:
            yield from source()


def of_settings(site: str, loaded: Loaded) -> Iterator[Metric]:
    config, timing = loaded.config, loaded.case.timing
    about = {(_VERSION, site, config.clock): 1}
    yield _metric("info", "The daemon's version, site and clock.", about, "version site clock")
    yield _metric("interval_seconds", "The dispatch interval.", timing.interval_s)
    yield _metric("cycle_deadline_seconds", "How long a solve may take.", config.deadline_s(timing))
    yield _metric("shadow", "1 in shadow mode.", config.shadow)
    reloads = _all(("done", "refused"), loaded.reloads)
    yield _metric("reloads_total", "Reloads of case and settings.", reloads, "result")
    yield _metric("reload_refused", "1 if the last reload was refused.", loaded.reload_refused)


def of_broker(link: Link, publisher: Publisher) -> Iterator[Metric]:
    yield _metric("commanding", "1 while valid setpoints are out.", publisher.commanding)
    text = "When the broker last took a cycle's setpoints; 0 if never."
    yield _metric("last_publish_timestamp_seconds", text, publisher.published_s)
    yield _metric("publishes_denied_total", "Refused by the broker.", publisher.denials)
    refused = len(publisher.refusal.subjects) if publisher.refusal else 0
    yield _metric("setpoints_refused", "Setpoints that the broker does not take.", refused)
    cut = {name: name in publisher.documents.notices for name in DISPENSABLE}
    yield _metric("message_too_large", "1 while it is whole only over HTTP.", cut, "topic")
    yield _metric("broker_connected", "1 while subscribed.", link.ready.is_set())
    yield _metric("broker_connections_total", "Connections made.", link.connections)


def of_store(recorder: Recorder) -> Iterator[Metric]:
    yield _metric("store_healthy", "1 if the last write worked.", recorder.healthy)
    yield _metric("store_size_bytes", "Space in use in the store.", recorder.used_bytes)
    errors = _all(("unavailable", "slow", "damaged"), recorder.errors)
    yield _metric("store_errors_total", "Failed uses of the store.", errors, "kind")


def of_solving(pacer: WallPacer | TickPacer, worker: Worker, cycles: Cycles) -> Iterator[Metric]:
    jumps = pacer.jumps if isinstance(pacer, WallPacer) else 0
    yield _metric("clock_jumps_total", "Times the wall clock was set.", jumps)
    yield _metric("solver_starts_total", "Starts of the solver.", worker.starts)
    failures = _all(get_args(Failure), cycles.failures)
    yield _metric(
        "solve_failures_total", "Solves that were late, failed or refused.", failures, "reason"
    )
    if cycles.last:
        yield from _cycle(cycles.last, cycles.stage_seconds)


def of_orders(orders: Orders, order_handler: OrderHandler) -> Iterator[Metric]:
    yield _metric(
        "orders_total", "Operators' orders.", _all(_ORDERS, order_handler.counts), "kind result"
    )
    yield _metric("controls", "Controls in force or to come.", len(orders.controls))
    yield _metric("switched_branches", "Switched from the case.", len(orders.in_service))


def of_site(
    loaded: Loaded, intake: Intake, cycles: Cycles, tag_states: Callable[[], Mapping[str, TagState]]
) -> Iterator[Metric]:
    states = tag_states()
    yield from _data(intake, states)
    if cycles.last:
        yield from _plant(loaded.case, intake.tags, cycles.last, states)


def of_condition(condition: Callable[[], Condition]) -> Iterator[Metric]:
    """What the page's headline and list of alarms show."""
    now = condition()
    level = (None, "warning", "critical").index(now.severity)
    yield _metric("condition", "0 if all is well, 1 for a warning, 2 if critical.", level)
    counts = _all(KINDS, Counter(alarm.kind for alarm in now.alarms))
    yield _metric("alarms", "The alarms that stand.", counts, "kind")
    values = {
        (alarm.subject, alarm.limit_name, alarm.unit): alarm.value
        for alarm in now.alarms
        if alarm.kind == "beyond_limit" and alarm.value is not None
    }
    yield _metric("reading_beyond_limit", "A reading beyond a limit.", values, "tag side unit")


def _data(intake: Intake, states: Mapping[str, TagState]) -> Iterator[Metric]:
    yield _metric("samples_total", "Samples taken in.", intake.accepted["samples"])
    yield _metric("forecasts_total", "Forecasts taken in.", intake.accepted["forecasts"])
    refusals = _all(get_args(Reason), intake.refusals)
    yield _metric("refusals_total", "Samples or messages refused.", refusals, "reason")
    statuses = Counter((intake.tags[tag].role, each.status) for tag, each in states.items())
    kinds = [(role, status) for role in get_args(Role) for status in get_args(Status)]
    yield _metric("tags", "Tags by how they stand.", _all(kinds, statuses), "role status")
    faulty = {(t, s.status): 1 for t, s in states.items() if s.status in ("stale", "implausible")}
    yield _metric("tag_faulty", "1 for each stale or implausible tag.", faulty, "tag status")
    ages_s: dict[str, float] = {}
    for tag, state in states.items():
        if state.age_s is not None:
            role = intake.tags[tag].role
            ages_s[role] = max(ages_s.get(role, 0), state.age_s)
    yield _metric("data_age_seconds", "Age of the longest silent tag.", ages_s, "role")


def of_scada(commands: Commands, feeds: Feeds) -> Iterator[Metric]:
    host = feeds.host
    if commands.tags:
        text = "1 while a mapped setpoint cannot be written or is not read back."
        unconfirmed = {tag: tag in commands.alarms for tag in commands.tags}
        yield _metric("setpoint_unconfirmed", text, unconfirmed, "tag")
    if host.sessions:
        online = {node: session.online for node, session in host.sessions.items()}
        yield _metric("sparkplug_node_online", "1 from birth to death.", online, "node")
        gaps = {node: session.gaps for node, session in host.sessions.items()}
        yield _metric("sparkplug_sequence_gaps_total", "Losses of messages.", gaps, "node")
        text = "Requests for a birth."
        yield _metric("sparkplug_rebirth_requests_total", text, host.rebirth_requests)


def _cycle(last: Cycle, stages: Mapping[str, float]) -> Iterator[Metric]:
    result, plan = last.result, last.result.plan
    quality = _all(_QUALITIES, {result.quality: 1})
    yield _metric("cycle_quality", "1 for the last cycle's quality.", quality, "quality")
    text = "When the last cycle's interval starts."
    yield _metric("cycle_timestamp_seconds", text, last.snapshot.start.timestamp())
    yield _metric("last_cycle_duration_seconds", "From snapshot to plan.", result.seconds)
    yield _metric("stage_duration_seconds", "Stages of the last cycle.", stages, "stage")
    if plan is None:
        return
    yield _metric("plan_cost", "Cost over the horizon, in the case's currency.", plan.cost)
    yield _metric("plan_emissions_tonnes", "CO2 over the horizon.", plan.emissions_t)
    counts = _all(get_args(Network), Counter(each.network for each in plan.violations))
    yield _metric("violations", "Limits that give way in the plan.", counts, "network")
    amounts = {(each.limit, each.side, each.unit): each.amount for each in plan.violations}
    yield _metric("violation_amount", "How far each gives way.", amounts, "limit side unit")
    subjects: Counter[str] = Counter()
    for notice in plan.notices:
        subjects[notice.kind] += len(notice.subjects) or 1
    notices = _all(get_args(NoticeKind), subjects)
    yield _metric("notices", "Subjects of the plan's notices.", notices, "kind")
    if result.outcome is None:
        return
    solved = plan.statistics
    yield _metric("rounds", "Rounds of constraint generation.", solved.rounds)
    yield _metric("integer_gap_ratio", "What other starts and stops could save.", solved.gap or 0)
    rows = {
        (network, state): getattr(solved, state).get(network, 0)
        for network in ("power", "gas", "heat")
        for state in ("seeded", "added", "active")
    }
    yield _metric("security_constraints", "In the last solve.", rows, "network state")


def _plant(
    case: Case, tags: Mapping[str, Tag], last: Cycle, states: Mapping[str, TagState]
) -> Iterator[Metric]:
    plan, outcome = last.result.plan, last.result.outcome
    fresh = {t: s.value for t, s in states.items() if s.status == "good" and s.value is not None}
    planned, measured = {}, {}
    for key, name in setpoint_tags(case).items():
        labels = tags[name].element, tags[name].quantity, tags[name].unit
        measured[labels] = fresh.get(name, math.nan)
        if plan and key in plan.setpoints:
            planned[labels] = plan.setpoints[key].values[0]
    yield _metric("setpoint", "The plan's first step.", planned, "device quantity unit")
    yield _metric("output", "Measured output.", measured, "device quantity unit")
    yield from _networks(tags, outcome, fresh)
    if outcome:
        by_tag, by_group = forecast_accuracy(tags, outcome.memory.forecasts.errors)
        text = "Root mean square error of the largest series' forecasts."
        yield _metric("forecast_error", text, by_tag, "tag unit lead_seconds")
        text = "The same for all series of a kind, over their size."
        yield _metric("forecast_error_ratio", text, by_group, "series lead_seconds")


def _networks(
    tags: Mapping[str, Tag], outcome: Outcome | None, fresh: Mapping[str, float]
) -> Iterator[Metric]:
    """What is measured is exported even without a plan, when it matters most."""
    backed_off = outcome.estimate.margins if outcome else {}
    now = {}
    if outcome:
        now = {name: values[0] for name, values in outcome.plan.expected.items()}
        now |= {name: v[-1] for name, v in outcome.estimate.past.items() if math.isfinite(v[-1])}
    now |= fresh
    distances, margins, charges = {}, {}, {}
    for name, tag in tags.items():
        if tag.role == "sensor" and name in now:
            labels = name, tag.carrier or "", tag.unit
            distances[labels] = min(now[name] - tag.lowest, tag.highest - now[name])
            margins[labels] = backed_off.get(name, math.nan)
        elif tag.role == "charge" and name in now:
            charges[tag.element] = now[name] / tag.highest
    text = "Measured or estimated distance to the nearer limit; negative beyond it."
    yield _metric("limit_distance", text, distances, "tag network unit")
    yield _metric("limit_margin", "How far limits are backed off.", margins, "tag network unit")
    yield _metric("charge_ratio", "Charge over capacity.", charges, "device")
    yield _metric("line_pack_kg", "Gas in the pipes.", _of(now, "line_pack"), "zone")
    yield _metric("pipe_heat_mwh", "Heat in the pipes.", _of(now, "pipe_heat"), "zone")
    if outcome is None:
        return
    estimate = outcome.estimate
    yield _metric("history_coverage_ratio", "Share of the history measured.", estimate.coverage)
    adapted = {name.rpartition(".")[::2]: v for name, v in estimate.parameters.items()}
    yield _metric("adapted_parameter", "Adapted to the plant.", adapted, "zone parameter")


def _of(values: Mapping[str, float], quantity: str) -> dict[str, float]:
    ending = f".{quantity}"
    return {name.removesuffix(ending): v for name, v in values.items() if name.endswith(ending)}
