"""Where operators' orders arrive: each is logged, stored, and then acknowledged."""

import asyncio
from collections import Counter
from datetime import UTC, datetime

from adapters import logs
from adapters.daemon.orders import Orders
from adapters.daemon.recorder import Recorder
from adapters.mqtt.messages import Message
from adapters.mqtt.payloads import Acknowledgement, OrdersInForce, utc
from adapters.mqtt.publisher import Publisher
from adapters.store.records import Event

_MOST_WAITING = 1000
_LONGEST_TOPIC, _LONGEST_TEXT = 300, 2000


class OrderHandler:
    """Topics here are those under the site's prefix, as `control/gen1`."""

    def __init__(
        self, prefix: str, orders: Orders, recorder: Recorder, publisher: Publisher
    ) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self._prefix, self._orders, self._recorder, self._publisher = (
            prefix,
            orders,
            recorder,
            publisher,
        )
        self._answers: asyncio.Queue[tuple[str, Acknowledgement]] = asyncio.Queue(_MOST_WAITING)
        self._shown: Message | None = None

    def receive(self, topic: str, payload: bytes, retained: bool, now_s: float | None) -> bool:
        """Whether the order was accepted."""
        topic, kind = topic[:_LONGEST_TOPIC], topic.partition("/")[0]
        if self._answers.full():
            self.counts[kind, "dropped"] += 1
            return False
        now = None if now_s is None else utc(now_s)
        answer = self._orders.take(topic, payload, retained, now)
        self.counts[kind, "accepted" if answer.accepted else "refused"] += 1
        text = payload[:_LONGEST_TEXT].decode(errors="replace")
        log = logs.info if answer.accepted else logs.warning
        log("order", topic=topic, accepted=answer.accepted, reason=answer.reason, payload=text)
        self._recorder.events.append(
            Event(time=now or datetime.now(UTC), topic=topic, payload=text, refusal=answer.reason)
        )
        self._answers.put_nowait((topic, answer))
        return answer.accepted

    async def run(self) -> None:
        while True:
            answers = [await self._answers.get()]
            answers += [self._answers.get_nowait() for _ in range(self._answers.qsize())]
            stored = {"stored": await self._recorder.saved()}
            await self.show()
            await self._publisher.tell(
                *(
                    Message(
                        f"{self._prefix}ack/{topic}", answer.model_copy(update=stored).encoded()
                    )
                    for topic, answer in answers
                )
            )

    async def show(self, again: bool = False) -> None:
        """Publish the orders in force, if they have changed."""
        orders = OrdersInForce(controls=self._orders.controls, in_service=self._orders.in_service)
        message = Message(f"{self._prefix}orders", orders.encoded(), retain=True)
        if again or message != self._shown:
            self._shown = message
            await self._publisher.show(message)
