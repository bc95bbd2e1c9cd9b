"""Records what the checked-out release writes and offers: `python -m tests.release.record DIR`.

Run it once at each release, and never edit what it wrote.
"""

import json
import shutil
import sys
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from adapters.files import load_case
from adapters.store.database import Store
from dispatcher.case.tags import catalogue
from tests.release import interface
from tests.release.site import START, STEP, Feed, meanings, short_municipal
from tests.support.daemon import Running
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT


def record(folder, scratch):
    shutil.copytree(ROOT / "config", folder / "config")
    case = short_municipal(folder)
    with Mosquitto(scratch / "broker") as broker:
        daemon = Running(broker.url, scratch / "state", case).ready()
        feed = Feed(broker, case)
        feed.backfill()
        feed.tick(START)
        feed.order("control/electrode_boiler", action="derate", value=4, by="desk")
        feed.order("switch/cross_cable", in_service=False)
        feed.tick(START + STEP)
        feed.tick(START + 2 * STEP)
        offered = {
            "python": interface.python_names(),
            "flags": interface.flags(),
            "payloads": interface.payloads(feed.heard()),
            "metrics": interface.metrics(daemon.get("/metrics")[1]),
            "tags": {
                name: tag.unit
                for name, tag in catalogue(load_case(folder / "config/municipal/case.yaml")).items()
            },
        }
        daemon.worker.failing = True
        feed.tick(START + timedelta(minutes=45))
        daemon.stop()
    with closing(Store(scratch / "state")) as store:
        (folder / "state").mkdir()
        store._db.execute("VACUUM INTO ?", [str(folder / "state" / store.path.name)])
        offered["setpoints"] = {
            str(each.number): {
                key: setpoint.values[0]
                for key, setpoint in store.cycle(each.number).result.plan.setpoints.items()
            }
            for each in store.cycles()
        }
    (folder / "interface.json").write_text(json.dumps(offered, indent=1) + "\n")
    (folder / "meanings.json").write_text(json.dumps(meanings(folder)) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(sys.argv[1]).resolve(), Path(temporary))
