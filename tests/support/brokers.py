"""The brokers that tests run against. IES_TEST_BROKER chooses one for the `broker` fixture."""

import asyncio
import os
import sys
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest

from tests.support.mosquitto import Mosquitto, Server
from tests.support.needs import installed
from tests.support.npm import node_script


class Embedded(Server):
    """The demo's broker, amqtt, in a process of its own."""

    def __init__(self, folder):
        super().__init__(folder, lambda port: [sys.executable, "-m", __name__, str(port)])


class Aedes(Server):
    """npm's broker, which has MQTT 3.1.1. It hangs up on whoever publishes on `forbidden`."""

    def __init__(self, folder, forbidden=""):
        super().__init__(folder, lambda port: [*node_script("broker.js"), str(port), forbidden])


BROKERS = {"mosquitto": Mosquitto, "embedded": Embedded, "aedes": Aedes}


@contextmanager
def usual_broker(folder):
    """Mosquitto, or the embedded broker where that is missing."""
    name = os.environ.get("IES_TEST_BROKER", "mosquitto" if installed("mosquitto") else "embedded")
    with BROKERS[name](folder) as broker, pytest.MonkeyPatch.context() as patch:
        if broker.protocol != paho.MQTTv5:
            # amqtt never answers MQTT 5, which would cost each connection five seconds.
            patch.setenv("IES_BROKER_PROTOCOL", "3.1.1")
            patch.setattr("adapters.mqtt.broker._TRY_V5_FOR_S", 0.2)
        yield broker


async def _serve(port):
    from adapters.simulator.embedded import embedded_broker

    async with embedded_broker(port):
        await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
