"""What a broker allows a client. MQTT 5 announces it on connecting; MQTT 3.1.1 has no way to."""

from dataclasses import dataclass
from typing import Self

from adapters.settings.broker import Broker

_LARGEST_PACKET_BYTES = 2**28
"""MQTT's own limit."""
_MOST_IN_FLIGHT = 20
_UNANNOUNCED_IN_FLIGHT = 10
"""HiveMQ's Receive Maximum, which is the lowest among the common brokers."""


@dataclass(frozen=True)
class Terms:
    """`in_flight` is how many messages may await their acknowledgement at once."""

    in_flight: int
    packet_bytes: int
    keepalive_s: int
    qos: int
    retains: bool
    has_wildcards: bool

    @classmethod
    def of(cls, settings: Broker, is_v5: bool, announced: object = None) -> Self:
        """The stricter of the settings and the properties of the broker's CONNACK."""
        in_flight = _MOST_IN_FLIGHT if is_v5 else _UNANNOUNCED_IN_FLIGHT
        packet_bytes = settings.max_packet_bytes or _LARGEST_PACKET_BYTES
        # A Server Keep Alive of 0 asks for no pings, but they are how a dead line is noticed.
        keepalive_s = getattr(announced, "ServerKeepAlive", 0) or settings.keepalive_s
        return cls(
            in_flight=min(in_flight, getattr(announced, "ReceiveMaximum", in_flight)),
            packet_bytes=min(packet_bytes, getattr(announced, "MaximumPacketSize", packet_bytes)),
            keepalive_s=min(keepalive_s, settings.keepalive_s),
            qos=min(1, getattr(announced, "MaximumQoS", 1)),
            retains=bool(getattr(announced, "RetainAvailable", True)),
            has_wildcards=bool(getattr(announced, "WildcardSubscriptionAvailable", True)),
        )

    def shortcomings(self) -> list[str]:
        """What the site has to do without on this broker."""
        found = []
        if not self.qos:
            found.append("it has only QoS 0, so messages may be lost")
        if not self.retains:
            found.append("it retains nothing, so a controller that was away waits for a cycle")
        return found
