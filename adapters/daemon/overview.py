"""How the daemon stands, for its health probes and the operator's page."""

import time
from typing import TYPE_CHECKING

from adapters.daemon.pacing import WallPacer
from adapters.intake.intake import TagState
from adapters.mqtt.payloads import utc
from adapters.web.view import Mode, SiteView

if TYPE_CHECKING:
    from adapters.daemon.service import Daemon


class Overview:
    """Reads the daemon, and changes nothing."""

    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon

    def unhealthy(self) -> str | None:
        """What a restart would mend. A lost broker or a failed solve is not that."""
        pacer = self._daemon.pacer
        stuck = isinstance(pacer, WallPacer) and not pacer.is_alive()
        return "no cycle has ended for two intervals" if stuck else None

    def unready(self) -> str | None:
        # Not `link.ready`, which is set only after others have seen the status go online.
        return self.unhealthy() if self._daemon.link.connection else "not connected to the broker"

    def now_s(self) -> float:
        last = self._daemon.cycles.last
        return self._daemon.pacer.now_s() or (last.result.now.timestamp() if last else time.time())

    def tags(self) -> dict[str, TagState]:
        return self._daemon.intake.states(self.now_s())

    def view(self) -> SiteView:
        daemon, last, good = self._daemon, self._daemon.cycles.last, self._daemon.cycles.last_good
        mode, reason = self._mode()
        alarms = {
            "The store cannot be written; a restart would lose data.": not daemon.recorder.healthy,
            "A damaged store was set aside; check the orders.": daemon.recorder.errors["damaged"],
            "The last reload was refused; the old settings hold.": daemon.reload_refused,
        }
        for tag, why in daemon.scada.commands.alarms.items():
            alarms[f"The setpoint for {tag} is not confirmed: {why}."] = True
        return SiteView(
            case=last.snapshot.case if last else daemon.case,
            site=daemon.site,
            now=utc(self.now_s()),
            mode=mode,
            reason=reason,
            broker_connected=daemon.link.ready.is_set(),
            snapshot=last.snapshot if last else None,
            plan=(last and last.result.plan) or (good.result.plan if good else None),
            estimate=last.result.outcome.estimate if last and last.result.outcome else None,
            cycle_seconds=last.result.seconds if last else None,
            tags=self.tags(),
            controls=daemon.orders.controls,
            in_service=daemon.orders.in_service,
            alarms=tuple(alarm for alarm, raised in alarms.items() if raised),
        )

    def _mode(self) -> tuple[Mode, str]:
        daemon, last = self._daemon, self._daemon.cycles.last
        reason = (last and last.result.reason) or ""
        if daemon.config.shadow:
            return "shadow", reason
        if last and daemon.outlet.commanding:
            return ("fallback" if last.result.fallback else "commanding"), reason
        if not daemon.cycles.stage_seconds:
            return "starting", ""
        return "not_commanding", reason or "the broker has not taken the setpoints"
