"""Compose and Kubernetes: their schemas, and their commands run as plain processes."""

import json
import re
import shutil
import socket
import sys
import tomllib
from contextlib import ExitStack, closing

import kubernetes_validate
import pytest

from adapters import __version__
from tests.support.deployment import (
    DEPLOY,
    PREFIX,
    SiteBroker,
    image_environment,
    moved,
    passes,
    program_in,
    put,
    read_yaml,
    service,
    small_case,
)
from tests.support.mosquitto import Client, free_port
from tests.support.needs import ROOT, program

COMPOSE = read_yaml("compose/compose.yaml")
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
STATEFUL_SET = read_yaml("kubernetes/statefulset.yaml")
POD = STATEFUL_SET["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def bind_mounts(name):
    """Host paths by their place in the container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[name]["volumes"])
    return {inside: DEPLOY / "compose" / host for host, inside in pairs if host.startswith(".")}


def test_the_compose_file_meets_its_schema():
    schema = ("--builtin-schema", "vendor.compose-spec")
    passes(sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "compose/compose.yaml")


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_keeps_to_loopback_and_holds_no_password(name):
    assert all(port.startswith("127.0.0.1:") for port in SERVICES[name].get("ports", ()))
    assert all(path.exists() for path in bind_mounts(name).values())
    secrets = [f"/run/secrets/{secret}" for secret in SERVICES[name].get("secrets", ())]
    for key, value in SERVICES[name].get("environment", {}).items():
        assert "PASSWORD" not in key or (key.endswith("_FILE") and value in secrets)


def test_the_build_context_holds_all_that_the_wheel_is_made_of():
    admitted = set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    files = {"pyproject.toml", "constraints.txt", PROJECT["project"]["readme"]}
    assert admitted == {*wheel["packages"], *wheel["force-include"], *files}


def test_the_stack_dispatches_with_passwords_drawn_by_its_script(tmp_path):
    folder = shutil.copytree(
        DEPLOY / "compose", tmp_path / "compose", ignore=shutil.ignore_patterns("secrets")
    )
    passes(folder / "make-passwords.sh")
    secrets = {name: (folder / it["file"]).read_text() for name, it in COMPOSE["secrets"].items()}
    passes(folder / "make-passwords.sh")
    assert (folder / "secrets/demo-daemon").read_text() == secrets["demo-daemon"]
    assert len(set(secrets.values())) == len(secrets)

    port = free_port()

    def container(name):
        root = tmp_path / name
        (root / "tmp").mkdir(parents=True)
        for secret in SERVICES[name]["secrets"]:
            put(root, f"run/secrets/{secret}", secrets[secret])
        return root

    def broker():
        root = container("mosquitto")
        for inside, file in bind_mounts("mosquitto").items():
            # Run as root, Mosquitto would change to a user who cannot read this folder.
            listener = f"user root\nlistener {port} 127.0.0.1"
            put(root, inside, moved(file.read_text(), root).replace("listener 1883", listener))
        words = [moved(word, root) for word in SERVICES["mosquitto"]["entrypoint"]]
        path = ":".join([program("mosquitto").removesuffix("/mosquitto"), "/usr/bin", "/bin"])
        return service(root / "log", *words, environment={"PATH": path})

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def ours(name):
        root, environment = container(name), image_environment() | SERVICES[name]["environment"]
        inside, _, file = environment["IES_CASE"].rpartition("/")
        assert "name: demo\n" in (bind_mounts(name)[inside] / file).read_text()
        put(root, environment["IES_CASE"], small_case())
        assert environment["IES_BROKER"] == "mqtt://mosquitto:1883"
        environment["IES_BROKER"] = f"mqtt://127.0.0.1:{port}"
        return program_in(root, name, SERVICES[name]["command"], environment, free_port())

    with ExitStack() as stack:
        stack.enter_context(broker()).until(listens, "the broker")
        viewer = Client(port, ["#"], "demo-viewer", secrets["demo-viewer"])
        stack.enter_context(closing(viewer))
        daemon, simulator = (stack.enter_context(ours(name)) for name in ("daemon", "simulator"))

        simulator.until(lambda: "optimal" in simulator.log, "a cycle")
        assert viewer.wait_for(f"{PREFIX}setpoint/coal")["quality"] == "optimal"
        assert daemon.metric("publishes_denied_total") == 0
        assert json.loads(daemon.log.splitlines()[0])["event"] == "started"
        assert secrets["demo-daemon"] not in daemon.log

        _, *health_check = json.loads(re.search(r"^HEALTHCHECK .*CMD (.+)", DOCKERFILE, re.M)[1])
        passes(sys.executable, *health_check, env={"IES_HTTP_PORT": str(daemon.port)})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("file", sorted(each.name for each in (DEPLOY / "kubernetes").iterdir()))
def test_a_manifest_meets_the_strict_schema(file):
    manifest = read_yaml(f"kubernetes/{file}")
    kubernetes_validate.validate(manifest, "1.29", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate({**manifest, "spec": {"misspelt": 1}}, "1.29", strict=True)


def test_the_stateful_set_is_one_writer_and_agrees_with_the_image():
    (claim,) = STATEFUL_SET["spec"]["volumeClaimTemplates"]
    mounts = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    image = image_environment()

    assert STATEFUL_SET["spec"]["replicas"] == 1
    assert claim["spec"]["accessModes"] == ["ReadWriteOncePod"]
    assert mounts.pop(claim["metadata"]["name"]) == image["IES_STATE_DIR"]
    assert set(mounts) == {volume["name"] for volume in POD["volumes"]}
    assert CONTAINER["ports"][0]["containerPort"] == int(image["IES_HTTP_PORT"])
    assert CONTAINER["image"] == f"{PROJECT['project']['name']}:{__version__}"
    assert "\nUSER {runAsUser}:{runAsGroup}\n".format(**POD["securityContext"]) in DOCKERFILE


def test_the_pod_passes_its_probes_and_outlives_the_broker(tmp_path):
    mounts = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    environment = image_environment() | {each["name"]: each["value"] for each in CONTAINER["env"]}
    put(tmp_path, f"{mounts['broker']}/password", "demo-daemon"[::-1])

    def status(probe):
        return daemon.get(CONTAINER[f"{probe}Probe"]["httpGet"]["path"])[0]

    with SiteBroker(tmp_path / "broker") as broker:
        broker.furnish(tmp_path / mounts["site"].lstrip("/"))
        with program_in(tmp_path, "pod", CONTAINER["args"], environment, free_port()) as daemon:
            daemon.until(lambda: status("readiness") == 200, "readiness")
            broker.stop()
            daemon.until(lambda: status("readiness") == 503, "the loss of the broker")
            assert status("liveness") == status("startup") == 200
