"""A broker tells no MQTT 3.1.1 client that it was refused, so these tests watch what arrives."""

import paho.mqtt.client as paho
import pytest

from tests.support.deployment import DEPLOY, PREFIX, USERS, SiteBroker, passes
from tests.support.mosquitto import wait_until

DAEMON, PLANT, OPERATOR, VIEWER = USERS
PEOPLE = {OPERATOR, VIEWER}

# topic: (its one writer, its readers)
RIGHTS = {
    "setpoint/chp": (DAEMON, set(USERS)),
    "control/chp": (OPERATOR, {DAEMON, OPERATOR}),
    "switch/coast_line": (OPERATOR, {DAEMON, OPERATOR}),
    "measurement/chp.power": (PLANT, {DAEMON, *PEOPLE}),
    "forecast/centre_load.power": (PLANT, {DAEMON, *PEOPLE}),
    "clock": (PLANT, {DAEMON}),
    "status": (DAEMON, set(USERS)),
    "presence": (DAEMON, {DAEMON}),
    "plan": (DAEMON, PEOPLE),
    "cycle": (DAEMON, {PLANT, *PEOPLE}),
    "orders": (DAEMON, {PLANT, *PEOPLE}),
    "ack/control/chp": (DAEMON, PEOPLE),
}


@pytest.fixture
def broker(tmp_path):
    with SiteBroker(tmp_path) as broker:
        yield broker


@pytest.mark.parametrize("protocol", [paho.MQTTv5, paho.MQTTv311])
def test_each_topic_has_one_writer_and_only_its_own_readers(broker, protocol):
    clients = {user: broker.login(user, "#", protocol=protocol) for user in USERS}
    for user, client in clients.items():
        for topic in RIGHTS:
            client.publish(PREFIX + topic, user)
            client.publish(f"ies/elsewhere/{topic}", user)
    # All may read this, and it arrives after whatever the broker passed on before.
    clients[DAEMON].publish(f"{PREFIX}setpoint/last", "true")

    for user, client in clients.items():
        client.wait_for(f"{PREFIX}setpoint/last")
        heard = {(message.topic, message.payload.decode()) for message in client.messages[:-1]}
        assert heard == {
            (PREFIX + topic, writer)
            for topic, (writer, readers) in RIGHTS.items()
            if user in readers
        }


def test_nobody_else_can_replace_or_clear_a_retained_setpoint(broker):
    topic = f"{PREFIX}setpoint/chp"
    broker.login(DAEMON).publish(topic, "20", retain=True)
    for user in (PLANT, OPERATOR, VIEWER):
        client = broker.login(user)
        client.publish(topic, "99", retain=True)
        client.publish(topic, "", retain=True)

    assert broker.login(PLANT, topic).wait_for(topic) == 20


@pytest.mark.parametrize("login", [None, (DAEMON, "wrong")])
def test_a_client_without_a_good_login_is_turned_away(broker, login):
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *arguments: answers.append(arguments[3])
    client.tls_set(broker.certificates.certificate("ca"))
    if login:
        client.username_pw_set(*login)
    client.connect("127.0.0.1", broker.port)
    wait_until(lambda: client.loop(0.05) is not None and answers)

    assert answers == ["Not authorized"]


def test_a_second_site_made_as_the_manual_says_is_sealed_from_the_first(tmp_path):
    broker = SiteBroker(tmp_path)
    with (tmp_path / "acl").open("a") as acl:
        acl.write(passes("sed", "s/demo/riverside/g", DEPLOY / "mosquitto/acl"))
    users = ("riverside-daemon", "riverside-plant")
    for user in users:
        passes("mosquitto_passwd", "-b", tmp_path / "passwords", user, user[::-1])

    with broker:
        plant = broker.login("riverside-plant", "#")
        for user in (DAEMON, "riverside-daemon"):
            for site in ("demo", "riverside"):
                broker.login(user).publish(f"ies/{site}/setpoint/chp", f'"{user}"')

        assert plant.wait_for("#") == "riverside-daemon"
        assert [message.topic for message in plant.messages] == ["ies/riverside/setpoint/chp"]
