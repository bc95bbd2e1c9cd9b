"""Running what deploy/ describes without its hosts: every absolute path is moved into a folder."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import yaml

from adapters.settings.config import ENVIRONMENT
from tests.support.daemon import Scraped, town
from tests.support.mosquitto import Certificates, Mosquitto, wait_until
from tests.support.needs import ROOT

DEPLOY = ROOT / "deploy"
PREFIX = "ies/demo/"
USERS = ("demo-daemon", "demo-plant", "demo-operator", "demo-viewer")
IES_DISPATCH = (sys.executable, "-m", "adapters")


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def moved(text, root):
    return re.sub(r"(?<![\w/])/(?=(etc|mosquitto|run|tmp|var)/)", f"{root}/", text)


def put(root, path, text):
    file = root / path.lstrip("/")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return file


def passes(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def image_environment():
    return dict(re.findall(r"^ENV (IES_\w+)=(\S+)$", (DEPLOY / "Dockerfile").read_text(), re.M))


def small_case():
    """A site named like the demo's, and much quicker to solve."""
    case = town(name="demo").model_dump(mode="json", by_alias=True, exclude_unset=True)
    devices = [{**each, "kind": "thermal_unit"} for each in case["devices"]]
    return yaml.safe_dump({**case, "version": 1, "devices": devices})


class SiteBroker(Mosquitto):
    """Mosquitto on deploy/mosquitto/. Each user's password is its name backwards."""

    def __init__(self, folder, *, certificates=False):
        self.certificates = Certificates.issue(folder, *(USERS if certificates else ()))
        self._by_password = not certificates
        super().__init__(
            folder,
            passwords={user: user[::-1] for user in USERS},
            acl=(DEPLOY / "mosquitto/acl").read_text(),
            tls=self.certificates,
        )
        shipped = (DEPLOY / "mosquitto/ies.conf").read_text()
        shipped = shipped.replace("/etc/mosquitto/ies", str(folder))
        shipped = shipped.replace("listener 8883", f"listener {self.port}")
        if certificates:
            shipped = re.sub(r"^#(?=\w)", "", shipped, flags=re.M)
        own = folder / "mosquitto.conf"
        own.write_text(f"{own.read_text().splitlines()[0]}\n{shipped}")

    def login(self, user, *topics, **options):
        password = user[::-1] if self._by_password else None
        return self.client(*topics, user=user, password=password, **options)

    def furnish(self, folder):
        """Fill a site's folder as the manual says, for a daemon that commands."""
        settings = read_yaml("daemon.yaml") | {"shadow": False}
        settings["broker"]["url"] = self.url
        put(folder, "daemon.yaml", yaml.safe_dump(settings))
        put(folder, "case.yaml", small_case())
        shutil.copy(self.certificates.certificate("ca"), folder / "ca.crt")


class Service(Scraped):
    """A process with a log, and perhaps an HTTP port."""

    def __init__(self, popen, log, port):
        self.popen, self._log, self.port = popen, log, port

    @property
    def log(self):
        return self._log.read_text()

    def until(self, condition, what):
        """Wait, and show the log if the process ends or the time runs out."""
        try:
            found = wait_until(lambda: condition() or self.popen.poll() is not None, what, 240)
            assert self.popen.poll() is None, f"it ended before {what}"
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None
        return found


@contextmanager
def service(log, *command, port=None, environment=None):
    with log.open("w") as file:
        popen = subprocess.Popen(
            command, stdout=file, stderr=file, cwd=ROOT, env=os.environ | (environment or {})
        )
    try:
        yield Service(popen, log, port)
    finally:
        popen.terminate()
        try:
            popen.wait(60)
        finally:
            popen.kill()


def program_in(root, name, words, environment, port):
    """`ies-dispatch` with a deployment's words and variables, but listening on loopback."""
    # The program passes over a variable that it does not know, so a misspelt one would go unseen.
    assert set(environment) <= set(ENVIRONMENT) | {"NOTIFY_SOCKET"}
    environment = {key: moved(value, root) for key, value in environment.items()}
    environment |= {"IES_HTTP_HOST": "127.0.0.1", "IES_HTTP_PORT": str(port)}
    command = (*IES_DISPATCH, *(moved(word, root) for word in words))
    return service(root / f"{name}.log", *command, port=port, environment=environment)
