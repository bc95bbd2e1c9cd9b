"""Reads a paho client's socket in bulk.

For each message paho makes four system calls and builds a table of all MQTT 5 properties, which
costs several times what decoding the sample does. Framing and other packets remain paho's.
"""

import io
from collections.abc import Callable
from typing import Any

from paho.mqtt.enums import MessageType, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

_CHUNK_BYTES = 2**14
"""Read at each turn of the event loop: some 150 samples, so that nothing else waits long."""
_PUBACK = bytes([MessageType.PUBACK, 2])
_PACKET_TOO_LARGE = b"\x95"


class BulkReader:
    """Takes over a client whose subscriptions are at QoS 0 or 1, and hands on its messages."""

    def __init__(
        self, client: Any, is_v5: bool, receive: Callable[[str, bytes, bool], None]
    ) -> None:
        self._client, self._is_v5, self._receive = client, is_v5, receive
        self._read_socket, self._read_packet = client._sock_recv, client.loop_read
        self._chunk = io.BytesIO()
        self._left = 0
        self._may_read = False
        self._acknowledgements: list[bytes] = []
        client._sock_recv, client.loop_read = self._take, self._read_all
        self._read_acknowledgement = client._handle_pubackcomp
        client._handle_publish, client._handle_pubackcomp = self._hand_on, self._acknowledged

    def _read_all(self) -> Any:
        self._may_read = True
        code = self._read_packet()
        while self._left and code == MQTTErrorCode.MQTT_ERR_SUCCESS:
            code = self._read_packet()
        if self._acknowledgements:
            packets, self._acknowledgements = b"".join(self._acknowledgements), []
            self._client._packet_queue(MessageType.PUBACK, packets, 0, 1)
        return code

    def _take(self, size: int) -> bytes:
        if not self._left:
            if not self._may_read:
                raise BlockingIOError
            self._may_read = False
            chunk = self._read_socket(max(size, _CHUNK_BYTES))
            self._chunk, self._left = io.BytesIO(chunk), len(chunk)
        data = self._chunk.read(size)
        self._left -= len(data)
        return data

    def _acknowledged(self, kind: str) -> Any:
        """Mosquitto answers a payload above its `message_size_limit` with a code that MQTT has
        only for DISCONNECT, and paho would hang up on that."""
        packet = self._client._in_packet["packet"]
        if packet[2:3] != _PACKET_TOO_LARGE:
            return self._read_acknowledgement(kind)
        code = ReasonCode(PacketTypes.DISCONNECT, "Packet too large")
        return self._client._do_on_publish(int.from_bytes(packet[:2]), code, None)

    def _hand_on(self) -> MQTTErrorCode:
        """PUBLISH: a topic, an id at QoS 1, properties under MQTT 5, and the payload."""
        flags, packet = self._client._in_packet["command"], bytes(self._client._in_packet["packet"])
        at = 2 + int.from_bytes(packet[:2])
        topic = packet[2:at].decode(errors="replace")
        if flags & 0b110:
            self._acknowledgements.append(_PUBACK + packet[at : at + 2])
            at += 2
        if self._is_v5:
            at += sum(VariableByteIntegers.decode(packet[at : at + 4]))  # type: ignore[no-untyped-call]
        self._receive(topic, packet[at:], bool(flags & 1))
        return MQTTErrorCode.MQTT_ERR_SUCCESS
