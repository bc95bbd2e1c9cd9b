"""A broker inside the process, for the demo."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker

_LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Serve MQTT 3.1.1 without logins on a free loopback port, and give its address."""
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        address = f"{_LOOPBACK}:{probe.getsockname()[1]}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
