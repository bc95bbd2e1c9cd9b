"""The simulated plant as an MQTT client, on the wall clock or driving the daemon's."""

import asyncio
import time
import uuid
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import timedelta
from itertools import count, islice
from typing import TypeAlias

from aiomqtt import MqttError

from adapters import logs
from adapters.errors import InputError
from adapters.mqtt.broker import Connection, connect
from adapters.mqtt.messages import DeniedError, Message
from adapters.mqtt.payloads import CycleMessage, OrdersInForce, SetpointMessage, Status, Tick
from adapters.settings.broker import Broker
from adapters.simulator.setpoints import SetpointBook
from adapters.simulator.telemetry import Telemetry
from adapters.tasks import end_tasks
from dispatcher.simulation.plant import Interval, Plant

Listener: TypeAlias = Callable[[CycleMessage, Interval], None]
"""Hears each cycle's summary, and what the plant then did."""

_READINGS_AN_INTERVAL = 20
_FIRST_RETRY_S, _LAST_RETRY_S = 0.2, 10.0
_BATCH = 200
_PATIENCE_S = 300.0
_NO_CYCLE = (
    "the daemon has not answered the clock; check that it runs with --clock mqtt, and that the "
    "broker queues a message for every tag (max_queued_messages in Mosquitto)"
)


class Simulator:
    """Backfills whenever it or the daemon has been away, and switches what operators switch."""

    def __init__(self, plant: Plant, broker: Broker, site: str) -> None:
        self._plant, self._broker, self._prefix = plant, broker, f"ies/{site}/"
        self._telemetry = Telemetry(plant, self._prefix)
        self._book = SetpointBook(plant.case.timing.interval)
        self._connection: Connection | None = None
        self._daemon_online = False
        self._fresh_starts = 0
        self._summary: CycleMessage | None = None
        self._switched: dict[str, bool] = {}
        self._news = asyncio.Event()

    async def drive_clock(self, cycles: int | None, pace_s: float, listener: Listener) -> None:
        """Tick, await the cycle and obey it, no faster than once in `pace_s`."""

        async def loop() -> None:
            due = 0.0
            for number in islice(count(), cycles):
                await asyncio.sleep(due - time.monotonic())
                due = time.monotonic() + pace_s
                summary = await self._tick()
                if number == 0 and summary.quality == "none":
                    # A daemon that has seen a later time believes only the second tick.
                    summary = await self._tick()
                listener(summary, self._advance(self._plant.case.timing.interval_s))

        await self._while_linked(loop())

    async def follow_wall_clock(self, intervals: int | None) -> None:
        """Run in real time, whether or not anybody listens."""
        interval_s = self._plant.case.timing.interval_s
        readings = _READINGS_AN_INTERVAL if interval_s >= _READINGS_AN_INTERVAL else 2
        seconds = interval_s / readings

        async def loop() -> None:
            for _ in islice(count(), intervals and intervals * readings):
                end_s = (self._plant.now + timedelta(seconds=seconds)).timestamp()
                while time.time() < end_s:
                    self._news.clear()
                    await self._publish()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._news.wait(), end_s - time.time())
                self._advance(seconds)
                await asyncio.sleep(0)
            await self._publish()

        await self._while_linked(loop())

    async def _tick(self) -> CycleMessage:
        now, ticked = self._plant.now, None
        while True:
            self._news.clear()
            summary, self._summary = self._summary, None
            if summary and summary.now == now:
                return summary
            if self._connection and self._daemon_online and ticked != self._fresh_starts:
                ticked = self._fresh_starts
                await self._publish(Message(f"{self._prefix}clock", Tick(time=now).encoded()))
            try:
                await asyncio.wait_for(self._news.wait(), _PATIENCE_S)
            except TimeoutError:
                logs.warning("no_cycle", detail=_NO_CYCLE)

    def _advance(self, seconds: float) -> Interval:
        plant = self._plant
        for drawn, present in zip(
            plant.scenario.case.branches(), plant.case.branches(), strict=True
        ):
            if (wanted := self._switched.get(drawn.id, drawn.in_service)) != present.in_service:
                plant.switch(drawn.id, in_service=wanted)
        interval = plant.advance(self._book.at(plant.now), seconds)
        self._telemetry.record(interval)
        return interval

    async def _publish(self, *after: Message) -> None:
        connection = self._connection
        if connection is None:
            self._telemetry.start_over()
            return
        messages = [*self._telemetry.take(), *after]
        # A connection that fails here is renewed, and all is then sent again.
        with suppress(MqttError):
            for first in range(0, len(messages), _BATCH):
                await connection.send(*messages[first : first + _BATCH])

    async def _while_linked(self, job: Coroutine[None, None, None]) -> None:
        tasks = [asyncio.create_task(job), asyncio.create_task(self._stay_connected())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except DeniedError as error:
            raise InputError(f"{error}; allow it in the broker's access list") from None
        finally:
            await end_tasks(tasks)

    async def _stay_connected(self) -> None:
        topics = [self._prefix + topic for topic in ("setpoint/+", "cycle", "status", "orders")]
        name, retry_s = f"ies-plant-{uuid.uuid4().hex[:12]}", _FIRST_RETRY_S
        while True:
            try:
                async with connect(self._broker, self._receive, name) as connection:
                    await connection.listen(topics)
                    logs.info("connected", broker=self._broker.url)
                    self._connection, retry_s = connection, _FIRST_RETRY_S
                    self._start_over()
                    await connection.lost()
            except MqttError as error:
                logs.warning("disconnected", broker=self._broker.url, detail=str(error))
            finally:
                self._connection, self._daemon_online = None, False
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _start_over(self) -> None:
        self._fresh_starts += 1
        self._telemetry.start_over()
        self._news.set()

    def _receive(self, topic: str, payload: bytes, _retained: bool) -> None:
        kind, _, key = topic.removeprefix(self._prefix).partition("/")
        if not payload:
            return
        try:
            if kind == "setpoint":
                self._book.add(key, SetpointMessage.model_validate_json(payload))
            elif kind == "orders":
                self._switched = OrdersInForce.model_validate_json(payload).in_service
            elif kind == "cycle":
                self._summary = CycleMessage.model_validate_json(payload)
                self._news.set()
            elif kind == "status":
                self._daemon_online = Status.model_validate_json(payload).online
                if self._daemon_online:
                    self._start_over()
        except ValueError as error:
            logs.warning("refused", topic=topic, detail=str(error)[:200])
