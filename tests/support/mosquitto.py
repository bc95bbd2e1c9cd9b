"""A real broker on a free loopback port, and a plain client to talk to it."""

import getpass
import json
import signal
import socket
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import paho.mqtt.client as paho

from tests.support.needs import ROOT, program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", timeout=60.0):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


@dataclass(frozen=True)
class Certificates:
    """A throwaway authority, with a certificate for 127.0.0.1 and one for each client name."""

    folder: Path

    @classmethod
    def issue(cls, folder, *clients):
        folder.mkdir(parents=True, exist_ok=True)

        def make(name, *more):
            key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
            files = ["-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"]
            command = [program("openssl"), "req", "-x509", "-days", "2", *key, *files, *more]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        make("ca", "-addext", "keyUsage=critical,keyCertSign")
        signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        make("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
        for client in clients:
            make(client, *signed)
        return cls(folder)

    def certificate(self, name):
        return self.folder / f"{name}.crt"

    def key(self, name):
        return self.folder / f"{name}.key"


class Server:
    """A broker's process. Use as a context manager. The port stays across `stop` and `start`."""

    protocol = paho.MQTTv311

    def __init__(self, folder, command, tls=None):
        """`command` makes the command line from the port."""
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        self._command, self._tls = command(self.port), tls
        self._process = None
        self._clients = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.stop()

    def start(self):
        with (self.folder / "broker.log").open("a") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log, cwd=ROOT)
        wait_until(self._listening, "the broker to listen")

    def stop(self, *, kill=False):
        if self._process:
            self._process.kill() if kill else self._process.terminate()
            self._process.wait()
            self._process = None

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    def client(self, *topics, user=None, password=None, protocol=None):
        """A connected client that records all it receives on these topic filters."""
        client = Client(self.port, topics, user, password, self._tls, protocol or self.protocol)
        self._clients.append(client)
        return client

    def _listening(self):
        assert self._process.poll() is None, (self.folder / "broker.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Server):
    """`passwords` is {user: password}, `acl` the text of an access list, and `settings` further
    lines of mosquitto.conf. With `tls` and no passwords, a client certificate names the user.
    """

    protocol = paho.MQTTv5

    def __init__(self, folder, *, passwords=None, acl=None, tls=None, persist=False, settings=()):
        command = [program("mosquitto"), "-c", Path(folder) / "mosquitto.conf"]
        super().__init__(folder, lambda _: command, tls)
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if passwords or tls else 'true'}",
            "set_tcp_nodelay true",
            *settings,
        ]
        if persist:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        if passwords:
            path = self.folder / "passwords"
            path.write_text("".join(f"{user}:{word}\n" for user, word in passwords.items()))
            subprocess.run([program("mosquitto_passwd"), "-U", path], check=True)
            lines.append(f"password_file {path}")
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if tls:
            lines += [
                f"cafile {tls.certificate('ca')}",
                f"certfile {tls.certificate('server')}",
                f"keyfile {tls.key('server')}",
            ]
            if not passwords:
                lines += ["require_certificate true", "use_identity_as_username true"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def allow(self, acl):
        """Take on another access list while running."""
        (self.folder / "acl").write_text(acl)
        self._process.send_signal(signal.SIGHUP)
        wait_until(lambda: "Reloading config" in (self.folder / "broker.log").read_text())


@dataclass(frozen=True)
class Received:
    topic: str
    payload: bytes
    retained: bool
    at: float
    expiry_s: int | None

    @property
    def json(self):
        return json.loads(self.payload) if self.payload else None


class Client:
    """Reconnects by itself. `messages` holds all that has arrived, in order."""

    def __init__(self, port, topics=(), user=None, password=None, tls=None, protocol=paho.MQTTv5):
        self.messages, self.qos = [], 1
        self.ready = threading.Event()
        self._topics = topics
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
        self._paho.on_connect = self._connected
        self._paho.on_subscribe = lambda *_: self.ready.set()
        self._paho.on_disconnect = lambda *_: self.ready.clear()
        self._paho.on_message = self._arrived
        self._paho.reconnect_delay_set(0.05, 0.2)
        if password:
            self._paho.username_pw_set(user, password)
        if tls:
            own = () if password else (tls.certificate(user), tls.key(user))
            self._paho.tls_set(tls.certificate("ca"), *own)
        self._paho.connect("127.0.0.1", port)
        self._paho.loop_start()
        wait_until(self.ready.is_set, "the client to connect")

    def publish(self, topic, payload, *, retain=False, wait=True):
        """Send bytes or text as they are, and anything else as JSON."""
        if not isinstance(payload, bytes | str):
            payload = json.dumps(payload)
        sent = self._paho.publish(topic, payload, qos=self.qos, retain=retain)
        if wait:
            sent.wait_for_publish(60)

    def on(self, topic):
        """The messages so far that match a topic filter."""
        return [m for m in list(self.messages) if paho.topic_matches_sub(topic, m.topic)]

    def wait_for(self, topic, condition=lambda _: True, *, timeout=60.0):
        """The JSON of the first message on a topic that meets a condition."""

        def found():
            return [m.json for m in self.on(topic) if m.payload and condition(m.json)]

        return wait_until(found, f"a message on {topic}", timeout)[0]

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()

    def _connected(self, client, _userdata, _flags, reason, _properties):
        if reason.is_failure:
            return
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self.ready.set()

    def _arrived(self, _client, _userdata, message):
        expiry_s = getattr(message.properties, "MessageExpiryInterval", None)
        self.messages.append(
            Received(message.topic, message.payload, message.retain, time.time(), expiry_s)
        )
