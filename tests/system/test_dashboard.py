# SPDX-License-Identifier: MIT OR GPL-2.0
"""The dashboard's queries and the alert rules, in a real Prometheus that scrapes real agents."""

import hashlib
import itertools
import json
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import closing
from string import Template

import pytest

from harness import BUILD, NTP_EPOCH, PATIENCE, ROOT, Lab, free_port, run, wait_for
from test_fleet_time import LEASE, addresses
from test_mesh_walk import Relay, peer_flags

DASHBOARD = json.loads((ROOT / "monitoring/dashboard.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
ASYMMETRY = 0.002
# What Grafana would put in, for a range that suits a fleet which is some seconds old.
RANGE = 60
VARIABLES = {"job": "meshclock", "instance": ".*", "__range": f"{RANGE}s", "__rate_interval": "1s"}


class Prometheus:
    def __init__(self, lab, targets):
        config = lab.folder / "prometheus.yml"
        config.write_text(json.dumps({
            "global": {"scrape_interval": "250ms", "evaluation_interval": "500ms"},
            "rule_files": [str(ROOT / "monitoring/alerts.yml")],
            "scrape_configs": [{"job_name": "meshclock", "static_configs": [
                {"targets": [f"127.0.0.1:{port}"], "labels": {"instance": name}}
                for name, port in targets.items()]}]}))
        self._address = f"127.0.0.1:{free_port()}"
        lab.start(BUILD / "prometheus", "--config.file", config, "--web.listen-address",
                  self._address, "--storage.tsdb.path", lab.folder / "tsdb").wait_for_log(
                      "Server is ready")

    def ask(self, path, **parameters):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://{self._address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        try:
            with direct.open(url, timeout=PATIENCE) as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            pytest.fail(f"{parameters}: {error.read().decode()}")

    def series(self, target, **variables):
        """Asks as Grafana does. Returns the labels and the last value of each series."""
        query = Template(target["expr"]).substitute(VARIABLES, **variables)
        if target.get("instant"):
            found = self.ask("query", query=query)["result"]
            return [(series["metric"], float(series["value"][1])) for series in found]
        now = time.time()
        found = self.ask("query_range", query=query, start=now - RANGE, end=now, step=0.5)["result"]
        return [(series["metric"], float(series["values"][-1][1])) for series in found]

    def panel(self, title, **variables):
        return self.series(PANELS[title]["targets"][0], **variables)

    def alerts(self, instance):
        """Those that wait out their `for` too, each by its name, or by its problem."""
        labels = [alert["labels"] for alert in self.ask("alerts")["alerts"]]
        return sorted(each.get("problem", each["alertname"]) for each in labels
                      if each.get("instance") == instance)


def expired_leap_list(folder):
    updated, expired, leap = (str(NTP_EPOCH + t) for t in (1_500_000_000, 1_600_000_000, 63072000))
    digest = hashlib.sha1(f"{updated}{expired}{leap}10".encode()).hexdigest()
    path = folder / "leap-seconds.list"
    path.write_text(f"#$ {updated}\n#@ {expired}\n{leap} 10\n"
                    f"#h {' '.join(re.findall('.{8}', digest))}\n")
    return path


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, skew_library):
    """Five peers, of which three are anchors and two have an asymmetric link. Beside them are a
    host with many faults, one with no source and one that is down."""
    ports = [free_port() for _ in range(5)]
    names = [f"peer{i}" for i in range(len(ports))]
    metrics = {name: free_port() for name in [*names, "faulty", "alone", "down"]}
    with (closing(Lab(tmp_path_factory.mktemp("fleet"), skew_library)) as lab,
          closing(Relay(ports[3], ports[4], ASYMMETRY)) as relay):
        def config(name, *lines):
            path = lab.folder / f"{name}.toml"
            path.write_text("\n".join([f"metrics_port = {metrics[name]}", *lines, ""]))
            return "--config", path

        server = Prometheus(lab, metrics)
        detours = {(3, 4): relay.far_port, (4, 3): relay.near_port}
        for i, name in enumerate(names):
            peers = [detours.get((i, j), port) for j, port in enumerate(ports) if j != i]
            fleet = config(name, f"anchors = {addresses(ports[:3])}", f"anchor_lease = {LEASE}")
            (lab.agent if i else lab.reference)(*fleet, *peer_flags(peers), port=ports[i])
        lab.agent(*config("alone"))

        settings = [f"servers = {addresses([ports[0], free_port()])}",
                    f'leap_list = "{expired_leap_list(lab.folder)}"']
        faulty = lab.agent(*config("faulty", *settings))
        for change in ("max_drift_ppm = 20", "no_such_key = 1"):
            config("faulty", *settings, change)
            run(BUILD / "meshclock", "reload", "--run-dir", faulty.run_dir)
        wait_for(lambda: len(server.ask("query", query="up")["result"]) == len(metrics), "scrapes")
        yield server


def test_every_query_gives_data_with_the_labels_that_its_panel_shows(prometheus):
    for title, panel in PANELS.items():
        shown = {name for step in panel.get("transformations", ())
                 for name in step["options"]["indexByName"]} - {"Value"}
        for target in panel["targets"]:
            wanted = shown | set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
            # No agent here may steer, and this panel is only about those that do.
            query = re.sub(r"(_steering{.*?}) == 1", r"\1 == 0", target["expr"])
            asked = {**target, "expr": query}
            wait_for(lambda: any(wanted <= set(labels) for labels, _ in prometheus.series(asked)),
                     f"data with the labels {wanted} in '{title}'")


def test_the_counts_are_true_and_follow_the_choice_of_hosts(prometheus):
    def counts(**variables):
        return [value for title in ("Synchronized", "In holdover", "Without time", "Down")
                for _, value in prometheus.panel(title, **variables)]

    wait_for(lambda: counts() == [6, 0, 1, 1], "the counts")
    assert counts(instance="(peer1|alone)") == [1, 0, 1, 0]
    assert [value for _, value in prometheus.panel("With problems", instance="faulty")] == [1]
    assert prometheus.panel("Worst system clock") == []


def test_the_variables_offer_the_job_and_every_host(prometheus):
    offered = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        query = Template(variable["query"]).substitute(VARIABLES)
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
        offered[variable["name"]] = prometheus.ask(f"label/{label}/values", **{"match[]": series})
    assert offered == {"job": ["meshclock"],
                       "instance": ["alone", "down", "faulty", *(f"peer{i}" for i in range(5))]}


def test_each_problem_of_an_agent_raises_one_alert(prometheus):
    wait_for(lambda: prometheus.alerts("faulty") == [
        "MeshclockLeapListExpired", "MeshclockSourceLost", "few_sources", "reload_failed",
        "restart_needed"], "the alerts")
    listed = prometheus.panel("Problems now", instance="faulty")
    assert sorted(labels["problem"] for labels, _ in listed) == [
        "few_sources", "leap_list_expired", "reload_failed", "restart_needed", "source_lost"]
    # This host's own list of leap seconds may have expired.
    wait_for(lambda: set(prometheus.alerts("alone")) - {"MeshclockLeapListExpired"} == {
        "MeshclockUnsynchronized"}, "one alert for a host with no source")
    wait_for(lambda: prometheus.alerts("down") == ["MeshclockDown"], "one for a host that is down")


def test_an_asymmetric_link_reaches_the_dashboard_and_raises_its_alert(prometheus):
    def is_shown():
        return any(value == pytest.approx(ASYMMETRY, rel=0.25)
                   for _, value in prometheus.panel("Asymmetry", instance="peer3"))

    wait_for(is_shown, "the asymmetry")
    wait_for(lambda: "MeshclockLinkAsymmetric" in prometheus.alerts("peer3"), "its alert")


def test_panels_use_the_chosen_data_source_and_do_not_overlap():
    assert {panel["datasource"]["uid"] for panel in PANELS.values()} == {"${datasource}"}
    cells = [cell for at in (panel["gridPos"] for panel in DASHBOARD["panels"])
             for cell in itertools.product(range(at["x"], at["x"] + at["w"]),
                                           range(at["y"], at["y"] + at["h"]))]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
