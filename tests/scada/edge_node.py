"""pysparkplug's edge node `Plant/Edge` with the device `Boilerhouse`, run in its own environment.

It takes orders as JSON lines on stdin, and prints each command that it receives.
"""

import json
import queue
import sys
import threading
import time

import pysparkplug as spb
from pysparkplug._protobuf import sparkplug_b_pb2 as wire

PORT, BORN = int(sys.argv[1]), json.loads(sys.argv[2])
NAMES = dict(enumerate(BORN))
orders = queue.Queue()
behaviour = {"obeys": True}


def metric(name, value, age_s=0, **more):
    stamp = round((time.time() - age_s) * 1000)
    datatype, alias = spb.DataType[BORN[name][0]], list(BORN).index(name)
    if datatype == spb.DataType.DATETIME and isinstance(value, int):
        value = datatype.decode(value)
    return spb.Metric(stamp, name, datatype, value=value, alias=alias, **more)


def heard(_node, message):
    written = {each.name or NAMES[each.alias]: each.value for each in message.payload.metrics}
    report = {"kind": str(message.topic.message_type), "qos": message.qos, "metrics": written}
    print(json.dumps(report, default=lambda time: time.timestamp()), flush=True)
    if written.get("Node Control/Rebirth") is True:
        orders.put({"do": "reconnect"})
    elif behaviour["obeys"]:
        orders.put({"do": "update", "values": written})


def by_alias(values, quality=None, **more):
    """As the specification has it: no name and no datatype. The library always sends both."""
    payload = wire.Payload(timestamp=round(time.time() * 1000), seq=node._seq)
    for name, value in values.items():
        packed = metric(name, value, **more).to_pb(include_dtype=False)
        packed.ClearField("name")
        if quality is not None:
            packed.properties.keys.append("Quality")
            packed.properties.values.add(type=3, int_value=quality)
        payload.metrics.append(packed)
    client._client.publish("spBv1.0/Plant/DDATA/Edge/Boilerhouse", payload.SerializeToString())


def update(values):
    node.update_device("Boilerhouse", [metric(*pair) for pair in values.items()])


def reconnect():
    node.disconnect()
    node.connect("127.0.0.1", port=PORT)


def lose(values):
    """The values change, and the message that says so never arrives."""
    device.update([metric(*pair) for pair in values.items()])
    _ = node._seq


def read_orders():
    for line in sys.stdin:
        orders.put(json.loads(line))
    orders.put(None)


client = spb.Client()
rebirth = spb.Metric(0, "Node Control/Rebirth", spb.DataType.BOOLEAN, value=False)
node = spb.EdgeNode("Plant", "Edge", [rebirth], client, heard)
# As at a real site, values have not changed for a long time.
device = spb.Device("Boilerhouse", [metric(n, v, 86_400) for n, (_, v) in BORN.items()], heard)
node.register(device)
node.connect("127.0.0.1", port=PORT)
threading.Thread(target=read_orders, daemon=True).start()
ACTIONS = {
    "update": update,
    "by_alias": by_alias,
    "reconnect": reconnect,
    "lose": lose,
    "behave": behaviour.update,
    "unplug": lambda: node.deregister("Boilerhouse"),
    "plug": lambda: node.register(device),
}
for order in iter(orders.get, None):
    ACTIONS[order.pop("do")](**order)
