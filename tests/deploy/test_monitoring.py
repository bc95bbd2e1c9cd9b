"""A real Prometheus scrapes the demo, and a small site in trouble, with the shipped settings."""

import json
import re
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import combinations
from urllib.parse import urlencode

import pytest
import yaml

from adapters.web.alarms import KINDS
from tests.support.daemon import NOON, PREFIX, STEADY, Running, Site, town
from tests.support.deployment import DEPLOY, IES_DISPATCH, Service, passes, put, read_yaml, service
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.needs import ROOT, program
from tests.support.sites import GAS_LINE, GATE

FILES = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
DASHBOARDS = {file.stem: json.loads(file.read_text()) for file in FILES}
GROUPS = read_yaml("prometheus/alerts.yml")["groups"]
ALERTS = [rule for group in GROUPS for rule in group["rules"]]
MANUAL = (ROOT / "docs/monitoring.md").read_text()


@dataclass
class Monitoring:
    demo: Service
    town: Site
    prometheus: Service

    def ask(self, path, **parameters):
        status, text = self.prometheus.get(f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, text
        return json.loads(text)["data"]

    def series(self, query, site="demo"):
        query = query.replace("$site", site).replace("$device", ".+")
        return [each["metric"] for each in self.ask("query", query=query)["result"]]

    def wait_for(self, query):
        self.demo.until(lambda: self.series(query), query)

    def exported(self):
        """The metrics' names, a histogram's only once."""
        names = self.ask("label/__name__/values")
        return {
            re.sub("_(bucket|count|sum|created)$", "", n) for n in names if n.startswith("ies_")
        }


def troubled_town(stack, folder):
    """What the demo lacks: a battery, all kinds of setpoint, a tag map, bad samples, overload."""
    sizes = {"capacity_mwh": 10, "max_charge_mw": 2, "max_discharge_mw": 2}
    battery = {"id": "cells", "kind": "battery", "bus": "a", **sizes}
    broker = stack.enter_context(Mosquitto(folder / "broker"))
    rows = {
        "measurements": [{"tag": "south.power", "topic": "spBv1.0/town/NDATA/rtu", "field": "P"}],
        "setpoints": [{"tag": "coal.power", "topic": "plc/coal", "release_value": -1}],
    }
    tag_map = put(folder, "tags.yaml", yaml.safe_dump({"version": 1, **rows}))
    boiler = {"id": "boiler", "kind": "gas_boiler", "plant": "works", "efficiency": 0.9}
    heat = {
        "mains": [{"id": "trunk", "from": "c", "to": "d", "length_km": 1, "diameter_m": 0.2}],
        "substations": [{"id": "flats", "node": "d", "heat_mw": 5, "return_c": 45}],
        "plants": [{"id": "works", "node": "c", "min_c": 70, "max_c": 110}],
    }
    devices = [*town().devices, battery, boiler | {"max_mw": 9, "committable": True}]
    case = town(devices=[*devices, GATE], heat=heat, gas=GAS_LINE)
    daemon = Running(broker.url, folder / "state", case, tag_map=tag_map)
    stack.callback(daemon.stop)
    daemon.ready()
    site = Site(broker.client(f"{PREFIX}#"))
    site.backfill()
    assert site.order("control/peaker", action="out")["accepted"]
    site.measure(NOON, {"gate.pressure": 4.5, "stoves.gas": 5})
    site.measure(NOON, {"works.temperature": 80, "boiler.heat": 5, "boiler.running": 1})
    site.measure(NOON, STEADY | {"cells.charge": 5, "cells.power": 2.5, "north.power": 1e9})
    assert site.tick(NOON)["quality"] == "relaxed"
    return site, daemon.port


@pytest.fixture(scope="module")
def monitoring(tmp_path_factory):
    folder, demo_port, port = tmp_path_factory.mktemp("monitoring"), free_port(), free_port()
    with ExitStack() as stack:
        words = ("demo", "--http-port", str(demo_port), "--pace", "3")
        demo = service(folder / "demo.log", *IES_DISPATCH, *words, port=demo_port)
        demo = stack.enter_context(demo)
        site, town_port = troubled_town(stack, folder)
        demo.until(lambda: "Metrics" in demo.log, "the demo's HTTP server")

        settings = read_yaml("prometheus/prometheus.yml")
        settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(DEPLOY / "prometheus" / n) for n in settings["rule_files"]]
        settings["scrape_configs"][0]["static_configs"] = [
            {"targets": [f"127.0.0.1:{number}"], "labels": {"site": name}}
            for name, number in (("demo", demo_port), ("town", town_port))
        ]
        flags = (
            f"--config.file={put(folder, 'prometheus.yml', yaml.safe_dump(settings))}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{port}",
        )
        server = service(folder / "prometheus.log", program("prometheus"), *flags, port=port)
        yield Monitoring(demo, site, stack.enter_context(server))


def queries():
    """(panel, target) of every dashboard."""
    panels = [panel for dashboard in DASHBOARDS.values() for panel in dashboard["panels"]]
    return [(panel, target) for panel in panels for target in panel.get("targets", ())]


def labels_shown(panel, target):
    """The labels that a legend or a table's columns rely on."""
    labels = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
    for step in panel.get("transformations", ()):
        labels |= set(step["options"].get("renameByName", ())) - {"Value"}
    return labels


def names_in(text):
    return set(re.findall(r"\bies_\w+", text))


def check_queries(monitoring):
    for panel, target in queries():
        found = monitoring.series(target["expr"])
        assert found, f"{panel['title']}: no data for {target['expr']}"
        if '"none", "", ""' in target["expr"]:
            # A placeholder would hide a query that can never match, so ask where there is trouble.
            found = monitoring.series(target["expr"].partition(" or on (site) ")[0], "town")
            assert found, f"{panel['title']}: blind to trouble"
        assert all(labels_shown(panel, target) <= set(labels) for labels in found), panel["title"]


def check_variables(monitoring):
    values = {}
    for dashboard in DASHBOARDS.values():
        for variable in dashboard["templating"]["list"]:
            if match := re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]):
                selector = {"match[]": match[1].replace("$site", "town")}
                values[variable["name"]] = monitoring.ask(f"label/{match[2]}/values", **selector)
    assert values == {
        "site": ["demo", "town"],
        "device": ["boiler", "cells", "coal", "gate", "peaker", "works"],
    }


def check_alerts(monitoring):
    rules = [rule for group in monitoring.ask("rules")["groups"] for rule in group["rules"]]
    assert [rule["health"] for rule in rules] == ["ok"] * len(ALERTS)
    for alert in ALERTS:
        # Rule tests make up their series; here the label values must be the daemon's own.
        for selector in re.findall(r"\bies_\w+(?:{[^}]*})?", alert["expr"]):
            assert monitoring.series(selector), f"{alert['alert']}: nothing matches {selector}"


def check_metrics(monitoring):
    passes(program("promtool"), "check", "metrics", input=monitoring.demo.get("/metrics")[1])
    own = {name for name in monitoring.exported() if "_process_" not in name}
    reference = MANUAL.partition("\n## Metrics\n")[2]
    assert {name for name in names_in(reference) if "_process_" not in name} == own
    for page in ("monitoring.md", "deployment.md"):
        named = names_in((ROOT / "docs" / page).read_text()) - {"ies_process_"}
        assert named <= monitoring.exported()


def test_dashboards_alerts_and_manual_hold_against_the_running_demo(monitoring):
    """One test, so that parallel runs start the demo once."""
    prometheus = monitoring.prometheus
    prometheus.until(lambda: prometheus.get("/-/ready")[0] == 200, "Prometheus")
    monitoring.wait_for('ALERTS{site="town", alertname="IesPowerUnbalanced", alertstate="firing"}')
    monitoring.town.send("measurement/coal.power", "unavailable")
    monitoring.wait_for('increase(ies_refusals_total{site="town"}[1h]) > 0')
    monitoring.wait_for('increase(ies_cycles_total{site="demo", quality="optimal"}[1h]) > 0')
    monitoring.wait_for("ies_forecast_error_ratio")

    check_queries(monitoring)
    check_variables(monitoring)
    check_alerts(monitoring)
    check_metrics(monitoring)


def test_promtool_accepts_the_settings_and_their_rules():
    said = passes(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert f"{len(ALERTS)} rules found" in said


def test_every_alert_fires_in_a_rule_test():
    passes(program("promtool"), "test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    tests = read_yaml("prometheus/alerts.test.yml")["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check["exp_alerts"]}
    assert fired == {alert["alert"] for alert in ALERTS}


def test_each_kind_of_alarm_has_one_rule_with_the_severity_of_the_page():
    rules = [
        (kind, alert["labels"]["severity"])
        for alert in ALERTS
        for kind in re.findall(r'ies_alarms{kind="(\w+)"} > 0', alert["expr"])
    ]
    assert sorted(rules) == sorted((kind, severity) for kind, (_, severity) in KINDS.items())


def test_every_alert_has_its_runbook_entry():
    entries = re.findall(r"^### (Ies\w+)\n\n\*\*(\w+)\.\*\* \w", MANUAL, re.M)
    assert entries == [(alert["alert"], alert["labels"]["severity"].title()) for alert in ALERTS]
    for alert in ALERTS:
        assert alert["annotations"]["runbook"] == f"docs/monitoring.md#{alert['alert'].lower()}"


@pytest.mark.parametrize("name", DASHBOARDS)
def test_a_dashboard_is_well_formed(name):
    dashboard = DASHBOARDS[name]
    panels = dashboard["panels"]
    variables = {variable["name"] for variable in dashboard["templating"]["list"]}
    assert set(re.findall(r"\${?([a-z]\w*)", json.dumps(dashboard))) == variables
    assert len({panel["id"] for panel in panels}) == len(panels)

    def cells(panel):
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        assert x + width <= 24
        return {(x + across, y + down) for across in range(width) for down in range(height)}

    assert not any(one & other for one, other in combinations(map(cells, panels), 2))
    for panel in (panel for panel in panels if panel["type"] != "row"):
        assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
        assert panel["datasource"]["uid"] == "${datasource}"
        assert len({target["refId"] for target in panel["targets"]}) == len(panel["targets"])
        for target in panel["targets"]:
            for selector in re.findall(r"\b(?:ies_\w+|ALERTS|up)\b(?:{[^}]*})?", target["expr"]):
                assert 'site="$site"' in selector, panel["title"]


def test_grafana_is_provisioned_from_what_the_stack_mounts_and_runs():
    services = read_yaml("compose/compose.yaml")["services"]
    (provider,) = read_yaml("grafana/provisioning/dashboards/ies-dispatch.yaml")["providers"]
    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    scraping = read_yaml("prometheus/prometheus.yml")
    (target,) = scraping["scrape_configs"][0]["static_configs"][0]["targets"]

    assert (
        f"../grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    )
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]
    for address in (source["url"].removeprefix("http://"), target):
        host, port = address.split(":")
        assert services[host]["ports"][0].endswith(f":{port}")
