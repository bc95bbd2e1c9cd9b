"""How the daemon stands, for its health probes and the operator's page."""

import time
from dataclasses import dataclass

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
from adapters.web.view import Mode, SiteView


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Reads these parts of the daemon, and changes nothing."""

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
        last, good = self.cycles.last, self.cycles.last_good
        mode, reason = self._mode()
        alarms = {
            "The store cannot be written; a restart would lose data.": not self.recorder.healthy,
            "A damaged store was set aside; check the orders.": self.recorder.errors["damaged"],
            "The last reload was refused; the old settings hold.": self.loaded.reload_refused,
        }
        for tag, why in self.commands.alarms.items():
            alarms[f"The setpoint for {tag} is not confirmed: {why}."] = True
        for notice in self.publisher.documents.notices.values():
            alarms[f"{notice.text}."] = True
        return SiteView(
            case=last.snapshot.case if last else self.loaded.case,
            site=self.site,
            now=utc(self.now_s()),
            mode=mode,
            reason=reason,
            broker_connected=self.link.ready.is_set(),
            snapshot=last.snapshot if last else None,
            plan=(last and last.result.plan) or (good.result.plan if good else None),
            estimate=last.result.outcome.estimate if last and last.result.outcome else None,
            cycle_seconds=last.result.seconds if last else None,
            tags=self.tags(),
            controls=self.orders.controls,
            in_service=self.orders.in_service,
            alarms=tuple(alarm for alarm, raised in alarms.items() if raised),
        )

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
