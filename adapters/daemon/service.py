"""The daemon: its parts, the routes between them, and its life from start to stop."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial

from paho.mqtt.matcher import MQTTMatcher

from adapters import logs
from adapters.daemon import memory, metrics, systemd
from adapters.daemon.cycles import Cycles, Frozen
from adapters.daemon.loaded import Loaded
from adapters.daemon.order_handler import OrderHandler
from adapters.daemon.orders import Orders
from adapters.daemon.overview import Overview
from adapters.daemon.pacing import TickPacer, WallPacer
from adapters.daemon.recorder import Recorder
from adapters.daemon.worker import SolveFailedError, Worker
from adapters.errors import InputError
from adapters.intake.intake import Intake
from adapters.intake.readings import Decoder
from adapters.mqtt.courier import Courier
from adapters.mqtt.decode import NativeDecoder
from adapters.mqtt.link import Link
from adapters.mqtt.messages import Message
from adapters.mqtt.payloads import CycleMessage
from adapters.mqtt.publisher import Publisher
from adapters.mqtt.subscriptions import Wanted
from adapters.scada.gateway import Gateway
from adapters.scada.map_file import load_tag_map
from adapters.settings.config import Config
from adapters.store.folder import locked
from adapters.store.records import Cycle, Saved, Standing
from adapters.tasks import end_tasks
from adapters.web.server import application, serving
from dispatcher.case import Case
from dispatcher.case.tags import setpoint_tags
from dispatcher.errors import DispatchError
from dispatcher.optimize.solvers import solver_chain

_BEAT_S = 0.25
_NEED_RESTART = ("site", "state_dir", "clock", "shadow", "broker", "http", "sparkplug", "history")


class Daemon:
    """Await `run`, and call `stop`. `link.ready` is set while it is subscribed.

    `case` stands in for the file that the configuration names, `worker` for the solver's process
    and `wall` for the machine's clock.
    """

    def __init__(
        self,
        config: Config,
        case: Case | None = None,
        *,
        worker: Worker | None = None,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self._loaded = Loaded(config, case or config.read_case())
        _check(config, self.case)
        config.broker.secret()
        config.broker.tls()
        self.site = config.site or self.case.name
        self.folder = config.state_folder(self.site)
        self.http_port = config.http.port
        self._prefix = prefix = f"ies/{self.site}/"
        clock = wall if config.clock == "wall" else None

        self.intake = Intake(self.case, config, clock)
        self.orders = Orders(self.case, config)
        self.worker = worker or Worker()
        self.link = Link(
            config.broker,
            prefix,
            config.shadow,
            lambda: self._topics,
            self._receive,
            self._announce,
        )
        self.publisher = Publisher(self.link, prefix, clock)
        self.recorder = Recorder(
            self.folder, self.site, self.intake, config.retention, self._standing, self._resume
        )
        try_again = partial(self._redispatch, "start")
        self.cycles = Cycles(
            self.intake, self.orders, self.worker, self.recorder, self.publisher, try_again
        )
        self.order_handler = OrderHandler(prefix, self.orders, self.recorder, self.publisher)
        self.pacer = WallPacer(self, clock) if clock else TickPacer(self)
        tag_map = load_tag_map(config.tag_map, self.case, self.site)
        self.scada = Gateway(
            config, tag_map, self.intake, self.link, self.publisher, self.pacer.now_s
        )
        self.publisher.relay = self.scada.relay
        self.overview = Overview(
            site=self.site,
            loaded=self._loaded,
            pacer=self.pacer,
            cycles=self.cycles,
            intake=self.intake,
            orders=self.orders,
            recorder=self.recorder,
            link=self.link,
            publisher=self.publisher,
            commands=self.scada.commands,
            feeds=self.scada.feeds,
        )
        self.metrics = metrics.Metrics(
            partial(metrics.of_settings, self.site, self._loaded),
            partial(metrics.of_broker, self.link, self.publisher),
            partial(metrics.of_store, self.recorder),
            partial(metrics.of_solving, self.pacer, self.worker, self.cycles),
            partial(metrics.of_orders, self.orders, self.order_handler),
            partial(metrics.of_site, self._loaded, self.intake, self.cycles, self.overview.tags),
            partial(metrics.of_condition, self.overview.condition),
            partial(metrics.of_scada, self.scada.commands, self.scada.feeds),
        )
        self._route(self._decoders())
        self._stopping = asyncio.Event()

    @property
    def config(self) -> Config:
        return self._loaded.config

    @property
    def case(self) -> Case:
        return self._loaded.case

    async def run(self) -> None:
        """Run until stopped. If any task dies, all end and its error is raised."""
        overview = self.overview
        app = application(
            self.metrics.registry,
            overview.unhealthy,
            overview.unready,
            overview.view,
            self.publisher.documents.whole,
        )
        async with AsyncExitStack() as stack:
            stack.enter_context(locked(self.folder))
            host, port = self.config.http.host, self.config.http.port
            self.http_port = await stack.enter_async_context(serving(app, host, port))
            stack.push_async_callback(self.worker.stop)
            stack.push_async_callback(self.cycles.overtime.stop)
            await self.worker.start()
            stack.push_async_callback(self.recorder.close)
            await self.recorder.start()
            http = f"http://{host}:{self.http_port}/"
            logs.info("started", site=self.site, state_dir=str(self.folder), http=http)
            systemd.notify("READY=1")
            await self._supervise()
        logs.info("stopped")

    def stop(self) -> None:
        self._stopping.set()

    async def reload(self, load: Callable[[], Config]) -> bool:
        """Take on a new configuration and its case, or keep the old ones if they are wrong."""
        try:
            config = await asyncio.to_thread(load)
            fixed = {name: getattr(self.config, name) for name in _NEED_RESTART}
            ignored = [name for name, value in fixed.items() if getattr(config, name) != value]
            config = config.model_copy(update=fixed)
            case = await asyncio.to_thread(config.read_case)
            _check(config, case)
            tag_map = await asyncio.to_thread(load_tag_map, config.tag_map, case, self.site)
            self.intake.configure(case, config)
        except (InputError, DispatchError) as error:
            self._loaded.reloads["refused"] += 1
            self._loaded.reload_refused = True
            logs.error("reload_refused", detail=str(error))
            return False
        self._loaded.config = config
        if case != self.case:
            self._loaded.case = case
        self.orders.configure(self.case, config)
        self.recorder.retention = config.retention
        self.scada.configure(tag_map, config)
        self._route(self._decoders())
        self._loaded.reloads["done"] += 1
        self._loaded.reload_refused = False
        (logs.warning if ignored else logs.info)("reloaded", needs_restart=",".join(ignored))
        if isinstance(self.pacer, WallPacer):
            self.pacer.reschedule()
        self._redispatch("reload")
        return True

    async def dispatch(self, frozen: Frozen, deadline_s: float) -> None:
        cycle = await self.cycles.run(frozen, self.config, deadline_s)
        self.metrics.count(cycle.result)
        await self.cycles.publish(cycle)
        await self.order_handler.show()
        await self.recorder.saved()

    async def decline(self, summary: CycleMessage) -> None:
        await self.publisher.show(Message(f"{self._prefix}cycle", summary.encoded()))

    async def _supervise(self) -> None:
        # They end in this order: nothing is commanded after the status has gone offline.
        jobs = (
            self._stopping.wait(),
            self._pace(),
            self._beat(),
            self.order_handler.run(),
            self.scada.run(),
        )
        last = self.scada.be_primary_host(), self.link.run(), self.recorder.run()
        watching = self.overview.watch()
        tasks = [asyncio.create_task(job) for job in (*jobs, *last, watching)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            systemd.notify("STOPPING=1")
            await end_tasks(tasks[: len(jobs)])
            with suppress(TimeoutError):
                await asyncio.wait_for(self.scada.leave(), 2)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.publisher.leave(), 2)
            await end_tasks(tasks[len(jobs) :])

    async def _pace(self) -> None:
        with suppress(SolveFailedError):  # The first cycle will meet it again, and say so.
            await self.worker.warm()
        await self.pacer.run()

    async def _beat(self) -> None:
        limit_bytes = memory.shared_limit_bytes()
        while True:
            if limit_bytes and self.worker.pid:
                memory.ration(self.worker.pid, limit_bytes)
            if isinstance(self.pacer, WallPacer):
                self.pacer.beat()
            if not self.overview.unhealthy():
                systemd.notify("WATCHDOG=1")
            await self.publisher.sweep()
            await asyncio.sleep(_BEAT_S)

    def _decoders(self) -> list[Decoder]:
        """Every source of data."""
        native = NativeDecoder(self._prefix, self.config.limits, self.config.measurements.zone)
        return [native, *self.scada.feeds.decoders]

    def _route(self, decoders: list[Decoder]) -> None:
        self._routes = MQTTMatcher()  # type: ignore[no-untyped-call]
        for decoder in decoders:
            for topic in decoder.topics:
                self._routes[topic] = decoder
        data: dict[str, Sequence[str]] = {
            topic: () for decoder in decoders for topic in decoder.topics
        }
        self._topics: Wanted = data | self._own_topics()

    def _own_topics(self) -> dict[str, Sequence[str]]:
        """Each filter under the site's prefix, with the topics that it is meant to catch."""
        setpoints = list(setpoint_tags(self.case))
        names = {
            "measurement/#": list(self.intake.tags),
            "forecast/#": list(self.intake.tags),
            "control/+": setpoints,
            "switch/+": [branch.id for branch in self.case.branches()],
        }
        if isinstance(self.pacer, TickPacer):
            names["clock"] = []
        if not self.config.shadow:
            names["setpoint/+"] = setpoints
        return {
            self._prefix + topic: [self._prefix + topic[:-1] + name for name in each]
            for topic, each in names.items()
        }

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for decoder in self._routes.iter_match(topic):  # type: ignore[no-untyped-call]
            if self.intake.admits(topic):
                self.intake.take(decoder.decode(topic, payload, retained))
        if not payload or not topic.startswith(self._prefix):
            return
        rest = topic.removeprefix(self._prefix)
        kind = rest.partition("/")[0]
        if kind in ("control", "switch"):
            if self.order_handler.receive(rest, payload, retained, self.pacer.now_s()):
                self._redispatch(kind)
        elif rest == "clock" and isinstance(self.pacer, TickPacer):
            self.pacer.tick(payload, retained)
        elif kind == "setpoint" and not self.config.shadow:
            self.publisher.heard(topic, payload, retained)

    def _redispatch(self, trigger: str) -> None:
        if isinstance(self.pacer, WallPacer):
            self.pacer.request(trigger)

    async def _announce(self, courier: Courier) -> None:
        await self.publisher.synchronise(courier)
        await self.order_handler.show(again=True)

    def _standing(self) -> Standing:
        return self.orders.standing().model_copy(update={"deliveries": self.publisher.deliveries})

    def _resume(self, saved: Saved) -> None:
        self.intake.restore(saved.samples, saved.forecasts)
        self.orders.resume(saved.standing)
        self.cycles.last = self.cycles.last or saved.last
        self.cycles.last_good = self.cycles.last_good or saved.last_good
        if self.config.shadow:
            return
        self.publisher.deliveries = self.publisher.deliveries or saved.standing.deliveries
        if saved.last and self._still_holds(saved.last):
            self.publisher.resume(saved.last)
        elif saved.last:
            self._redispatch("start")

    def _still_holds(self, cycle: Cycle) -> bool:
        then, orders = cycle.snapshot, self.orders
        now = self.case, orders.controls, orders.in_service
        return not cycle.result.shadow and (then.case, then.controls, then.in_service) == now


def _check(config: Config, case: Case) -> None:
    """Raise now what would otherwise fail every cycle."""
    config.deadline_s(case.timing)
    solver_chain(config.tuning.solver)
