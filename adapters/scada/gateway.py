"""The daemon's side of the site's SCADA: mapped tags in, mapped setpoints out."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiomqtt import MqttError

from adapters import logs
from adapters.intake.intake import Intake
from adapters.mqtt.courier import Courier
from adapters.mqtt.link import Link
from adapters.mqtt.messages import DeniedError
from adapters.mqtt.payloads import SetpointMessage
from adapters.mqtt.publisher import Publisher
from adapters.scada.commands import Commands, Schedule
from adapters.scada.feeds import Feeds
from adapters.scada.historian import read_export
from adapters.scada.sparkplug.state import keep_state
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config

_BEAT_S = 0.1


class Gateway:
    """With an empty map it does nothing. In shadow mode it has no setpoint to send or withdraw."""

    def __init__(
        self,
        config: Config,
        tag_map: TagMap,
        intake: Intake,
        link: Link,
        publisher: Publisher,
        now: Callable[[], float | None],
    ) -> None:
        """`now` is the daemon's time, which the MQTT clock lacks until its first tick."""
        self._intake, self._link, self._publisher, self._now = intake, link, publisher, now
        self._on_wall_clock = config.clock == "wall"
        self._schedule = Schedule(self._now_s if self._on_wall_clock else None)
        self._has_begun = False
        self._courier: Courier | None = None
        self.feeds = Feeds(tag_map, config, intake, self._now_s)
        self.commands = Commands(lambda address: self.feeds.host.device(address), self._now_s)
        self.configure(tag_map, config)
        if config.history.file:
            export = read_export(config, tag_map, intake.case)
            intake.load(export.rows, "history")
            for note in (*export.notes, *map(": ".join, export.problems.items())):
                logs.warning("history_incomplete", detail=note)
            logs.info("history_loaded", tags=len(export.rows.tags), until=export.until)

    def configure(self, tag_map: TagMap, config: Config) -> None:
        """Take on a map and settings, after the intake has taken on the same settings."""
        self._config = config
        rows = [row for row in tag_map.setpoints if row.topic and not config.shadow]
        self.commands.configure(rows, config.sparkplug.confirm_s, self._has_begun)
        self.feeds.configure(tag_map, config)

    async def run(self) -> None:
        link = self._link
        while True:
            self.feeds.attend()
            if self._courier and link.courier is not self._courier:
                self._courier = None
                self._intake.take(self.feeds.host.end("the broker was lost"))
                self.commands.disconnected()
            if link.courier and link.ready.is_set():
                with suppress(MqttError):  # The link reports it, and connects again.
                    await self._attend(link.courier)
            await asyncio.sleep(_BEAT_S)

    async def be_primary_host(self) -> None:
        """Cancel this after `leave`: nodes that wait for this host hang up when it goes."""
        config = self._config
        if config.sparkplug.primary_host_id and not config.shadow:
            listening = self._link.ready.is_set
            await keep_state(config.broker, config.sparkplug.primary_host_id, listening)
        await asyncio.Future()

    async def relay(
        self, courier: Courier, setpoints: Mapping[str, SetpointMessage]
    ) -> tuple[str, ...]:
        """Called whenever the daemon's own setpoints have been published or withdrawn.
        Gives the tags that the broker refuses on their mapped topics."""
        self._schedule.offer(setpoints.values())
        if not self._on_wall_clock:
            self.commands.hurry()
        await self._command(courier)
        return self.commands.refused()

    async def leave(self) -> None:
        """Before exit: withdraw each setpoint that nobody would be left to end."""
        courier, lasting = self._link.courier, self.commands.outlasting
        if self._on_wall_clock and self._has_begun and courier and self._link.speaking:
            with suppress(MqttError):
                await self.commands.flush(courier, lambda: lasting(self._schedule.in_force()))

    async def _attend(self, courier: Courier) -> None:
        self._courier = courier
        try:
            await self._link.resubscribe()  # Before a node is asked for its birth.
            await courier.send(*self.feeds.host.rebirths())
        except DeniedError as error:
            logs.error("subscription_denied", detail=f"{error}; mend the broker's access list")
        await self._command(courier)

    async def _command(self, courier: Courier) -> None:
        # An earlier run may have left a setpoint standing, unless this one is about to renew it.
        inherited = self._on_wall_clock and self._publisher.deliveries and not self._schedule.offers
        self._has_begun |= bool(self._schedule.in_force() or inherited)
        if self._has_begun and self._link.speaking:
            await self.commands.flush(courier, self._schedule.in_force)

    def _now_s(self) -> float:
        return self._now() or 0.0
