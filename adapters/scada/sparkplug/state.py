"""STATE, by which a primary host tells edge nodes whether it is listening."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from aiomqtt import MqttError

from adapters import logs
from adapters.errors import InputError
from adapters.mqtt.broker import Connection, connect
from adapters.mqtt.messages import DeniedError, Message
from adapters.scada.sparkplug.topics import NAMESPACE
from adapters.settings.broker import Broker

_LOOK_S, _RETRY_S = 0.1, 2.0


async def keep_state(broker: Broker, host_id: str, listening: Callable[[], bool]) -> None:
    """Be online for as long as the daemon is `listening`, until cancelled.

    This takes a connection of its own: each has one will, and the daemon's is its status.
    """
    complaint = ""
    while True:
        while not listening():
            await asyncio.sleep(_LOOK_S)
        try:
            await _session(broker, f"{NAMESPACE}/STATE/{host_id}", listening)
        except (MqttError, DeniedError, InputError) as error:
            if str(error) != complaint:
                logs.error("sparkplug_state_failed", detail=str(error))
            complaint = str(error)
            await asyncio.sleep(_RETRY_S)


async def _session(broker: Broker, topic: str, listening: Callable[[], bool]) -> None:
    # Birth and will share a timestamp, by which nodes tell a late will from a new death.
    connected_s = time.time()
    birth, will = _state(topic, True, connected_s), _state(topic, False, connected_s)
    is_due = True

    def receive(_topic: str, payload: bytes, retained: bool) -> None:
        nonlocal is_due
        with suppress(ValueError, AttributeError):
            is_due |= not retained and json.loads(payload[:1000]).get("online") is False

    async with connect(broker, receive, f"ies{secrets.token_hex(8)}", will) as connection:
        lost = asyncio.create_task(connection.lost())
        try:
            await connection.listen([topic])
            while listening():
                if is_due:
                    is_due = False
                    await connection.send(birth)
                if (await asyncio.wait([lost], timeout=_LOOK_S))[0]:
                    lost.result()
        finally:
            lost.cancel()
            await _sign_off(connection, topic, connected_s)


async def _sign_off(connection: Connection, topic: str, connected_s: float) -> None:
    with suppress(MqttError, DeniedError, TimeoutError):
        async with asyncio.timeout(2):
            await connection.send(_state(topic, False, max(time.time(), connected_s)))


def _state(topic: str, online: bool, time_s: float) -> Message:
    payload = json.dumps({"online": online, "timestamp": round(time_s * 1000)})
    return Message(topic, payload.encode(), retain=True)
