"""Sparkplug's topics: `spBv1.0/<group>/<kind>/<edge node>[/<device>]`."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class Address(NamedTuple):
    """An edge node, as `group/node`, or one of its devices. `device` is "" for the node itself."""

    node: str
    device: str = ""

    def __str__(self) -> str:
        return "/".join(filter(None, self))

    def topic(self, kind: str) -> str:
        """`kind` is without its N or D, as `CMD`."""
        group, _, rest = str(self).partition("/")
        return f"{NAMESPACE}/{group}/{'D' if self.device else 'N'}{kind}/{rest}"


def is_sparkplug(topic: str) -> bool:
    return topic.casefold().startswith(f"{NAMESPACE.casefold()}/")


def parse_topic(topic: str) -> tuple[str, Address] | None:
    """The kind, without its N or D, and the address; None if the topic is not well formed."""
    parts = topic.split("/")
    if len(parts) not in (4, 5) or not all(parts):
        return None
    kind, address = parts[2][1:], Address(f"{parts[1]}/{parts[3]}", "".join(parts[4:]))
    return (kind, address) if address.topic(kind) == topic else None


def all_from(node: str) -> str:
    """The filter for a node and all its devices, since they share one sequence."""
    group, _, name = node.partition("/")
    return f"{NAMESPACE}/{group}/+/{name}/#"
