"""How the daemon stands, for its health probes and the operator's page."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from adapters import logs
from adapters.daemon.cycles import Cycles
from adapters.daemon.loaded import Loaded
from adapters.daemon.orders import Orders
from adapters.daemon.pacing import TickPacer, WallPacer
from adapters.daemon.recorder import Recorder
from adapters.intake.intake import Intake, TagState
from adapters.mqtt.link import Link
from adapters.mqtt.payloads import utc
from adapters.mqtt.publisher import Publisher
from adapters.scada.commands import Commands
from adapters.scada.feeds import Feeds
from adapters.web.alarms import Alarm, AlarmLog
from adapters.web.condition import Condition, assess
from adapters.web.view import Mode, SiteView

_WATCH_S = 5.0
"""An alarm's start and end are known to within this."""


class _Standstill:
    """For how much real time a clock has shown the same."""

    def __init__(self) -> None:
        self._shown_s: float | None = None
        self._since_s = 0.0

    def seconds(self, now_s: float) -> float:
        if now_s != self._shown_s:
            self._shown_s, self._since_s = now_s, time.monotonic()
        return time.monotonic() - self._since_s


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Reads these parts of the daemon, and changes nothing but its own records."""

    site: str
    loaded: Loaded
    pacer: WallPacer | TickPacer
    cycles: Cycles
    intake: Intake
    orders: Orders
    recorder: Recorder
    link: Link
    publisher: Publisher
    commands: Commands
    feeds: Feeds
    log: AlarmLog = field(default_factory=AlarmLog)
    standstill: _Standstill = field(default_factory=_Standstill)

    def unhealthy(self) -> str | None:
        """What a restart would mend. A lost broker or a failed solve is not that."""
        stuck = isinstance(self.pacer, WallPacer) and not self.pacer.is_alive()
        return "no cycle has ended for two intervals" if stuck else None

    def unready(self) -> str | None:
        # Not `link.ready`, which is set only after others have seen the status go online.
        return self.unhealthy() if self.link.courier else "not connected to the broker"

    def now_s(self) -> float:
        last = self.cycles.last
        return self.pacer.now_s() or (last.result.now.timestamp() if last else time.time())

    def tags(self) -> dict[str, TagState]:
        return self.intake.states(self.now_s())

    def view(self) -> SiteView:
        view = self._view()
        self.log.record(assess(view).alarms, view.now, is_starting=view.snapshot is None)
        return replace(view, episodes=self.log.episodes)

    def condition(self) -> Condition:
        return assess(self._view())

    async def watch(self) -> None:
        """Keep the log of alarms while nobody looks at the page."""
        while True:
            try:
                self.view()
            except Exception as error:  # Dispatch must outlive a fault of the display.
                logs.error("condition_failed", detail=repr(error))
            await asyncio.sleep(_WATCH_S)

    def _view(self) -> SiteView:
        last, good = self.cycles.last, self.cycles.last_good
        outcome = last.result.outcome if last else None
        mode, reason = self._mode()
        return SiteView(
            case=last.snapshot.case if last else self.loaded.case,
            site=self.site,
            now=utc(self.now_s()),
            mode=mode,
            reason=reason,
            broker_connected=self.link.ready.is_set(),
            clock_stood_s=self.standstill.seconds(self.now_s()),
            snapshot=last.snapshot if last else None,
            plan=(last and last.result.plan) or (good.result.plan if good else None),
            estimate=outcome.estimate if outcome else None,
            cycle_seconds=last.result.seconds if last else None,
            tags=self.tags(),
            controls=self.orders.controls,
            in_service=self.orders.in_service,
            health=outcome.memory.health if outcome else {},
            faults=tuple(self._faults()),
        )

    def _faults(self) -> Iterator[Alarm]:
        if not self.recorder.healthy:
            yield Alarm("store_failing", "", "The store cannot be written", "A restart loses data")
        if self.recorder.errors["damaged"]:
            yield Alarm("store_damaged", "", "A damaged store was set aside", "Check the orders")
        if self.loaded.reload_refused:
            yield Alarm("reload_refused", "", "A reload was refused", "The old settings hold")
        for tag, why in self.commands.alarms.items():
            yield Alarm("setpoint_unconfirmed", tag, f"The setpoint {tag} is not confirmed", why)
        for topic, notice in self.publisher.documents.notices.items():
            yield Alarm("message_too_large", topic, notice.text)
        for node, session in self.feeds.host.sessions.items():
            if not session.online:
                yield Alarm("node_offline", node, f"The Sparkplug node {node} is offline")

    def _mode(self) -> tuple[Mode, str]:
        last = self.cycles.last
        reason = (last and last.result.reason) or ""
        if self.loaded.config.shadow:
            return "shadow", reason
        if last and self.publisher.commanding:
            return ("fallback" if last.result.fallback else "commanding"), reason
        if not self.cycles.stage_seconds:
            return "starting", ""
        if self.publisher.refusal and last and last.result.plan:
            return "not_commanding", self.publisher.refusal.text
        return "not_commanding", reason or "the broker has not taken the setpoints"
