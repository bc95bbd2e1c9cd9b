"""Telling systemd how the daemon is doing. Without NOTIFY_SOCKET, nothing is sent."""

import os
import socket

from adapters import logs


def notify(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        try:
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
        except OSError as error:
            logs.warning("notify_failed", detail=str(error))
