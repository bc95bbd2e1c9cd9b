"""The site that each release is recorded on, and a feed of steady measurements for it."""

from datetime import UTC, datetime, timedelta

from adapters.files import load_case
from adapters.scada.map_file import load_tag_map
from adapters.settings.config import load_config
from dispatcher.case import Timing
from dispatcher.case.tags import default_series
from tests.support.mosquitto import wait_until

START = datetime(2026, 1, 12, 6, tzinfo=UTC)
STEP = timedelta(minutes=15)
_STEPS = 24
_READINGS = {
    "chp.power": 18.0,
    "chp.heat": 20.0,
    "peak_boiler.heat": 4.0,
    "river_pump.heat": 9.0,
    "electrode_boiler.heat": 0.0,
    "battery.power": 0.0,
    "battery.charge": 5.0,
    "tank.heat": 0.0,
    "tank.charge": 60.0,
    "plant_gas.pressure": 1.45,
    "main_plant.temperature": 92.0,
}


def short_municipal(folder):
    timing = Timing(history_s=900 * _STEPS, horizon_s=900 * _STEPS)
    return load_case(folder / "config/municipal/case.yaml").model_copy(update={"timing": timing})


def meanings(folder):
    """What each of a release's files is read as."""
    config = folder / "config"
    demo = load_case(config / "demo/case.yaml")
    read = {
        "demo": demo,
        "municipal": load_case(config / "municipal/case.yaml"),
        "tag-map.yaml": load_tag_map(config / "tag-map.yaml", demo, "demo"),
        "tag-map.csv": load_tag_map(config / "tag-map.csv", demo, "demo"),
    }
    settings = load_config(config / "daemon.yaml", {}, {})
    return {name: each.model_dump(mode="json") for name, each in read.items()} | {
        "daemon.yaml": settings.model_dump(mode="json", exclude={"case", "state_dir"})
    }


class Feed:
    """Sends the loads as their profiles have them, and fixed outputs and sensors."""

    def __init__(self, broker, case):
        self._case, self._prefix = case, f"ies/{case.name}/"
        self._client = broker.client(self._prefix + "#")

    def heard(self):
        """All that the daemon has published."""
        kinds = ("setpoint/#", "plan", "cycle", "status", "orders", "ack/#")
        return [message for kind in kinds for message in self._client.on(self._prefix + kind)]

    def backfill(self):
        first = START - _STEPS * STEP
        for tag, values in self._series(first, _STEPS).items():
            means = [
                {"time": (first + step * STEP).isoformat(), "value": value, "duration": 900}
                for step, value in enumerate(values)
            ]
            self._client.publish(f"{self._prefix}measurement/{tag}", means)
        forecast = {"start": START.isoformat(), "step": 3600, "values": [90, 140, 120, 80] * 6}
        self._client.publish(f"{self._prefix}forecast/grid.price", forecast)

    def tick(self, time):
        for tag, (value,) in self._series(time - STEP, 1).items():
            sample = {"time": time.isoformat(), "value": value}
            self._client.publish(f"{self._prefix}measurement/{tag}", sample)
        return self._ask("clock", {"time": time.isoformat()}, "cycle")

    def order(self, topic, **payload):
        return self._ask(topic, payload, f"ack/{topic}")

    def _series(self, start, steps):
        profiles = default_series(self._case, self._case.profile_clock(start, steps))
        loads = {tag: profiles[tag].tolist() for _, tag, _ in self._case.loads()}
        return loads | {tag: [value] * steps for tag, value in _READINGS.items()}

    def _ask(self, topic, payload, answer_on):
        before = len(self._client.on(self._prefix + answer_on))
        self._client.publish(self._prefix + topic, payload)
        return wait_until(lambda: self._client.on(self._prefix + answer_on)[before:])[0].json
