# SPDX-License-Identifier: MIT OR GPL-2.0
"""One list of problems, as `check`, `status`, `doctor`, the metrics and the probes show it."""

import json
import re
import urllib.error
import urllib.request
from contextlib import ExitStack, closing

import pytest

from harness import BUILD, PATIENCE, ROOT, free_port, run, wait_for
from mock_server import Server
from test_mesh_walk import Relay, start_mesh
from test_monitoring import samples, scrape


def leap_list(lab, expiry):
    (lab.folder / "leaps").write_text(f"#@ {expiry}\n3692217600 37\n#h 0\n")
    return f'leap_list = "{lab.folder}/leaps"'


def probe(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE) as response:
            return response.status
    except urllib.error.HTTPError as error:
        return error.code


def test_a_sound_agent_is_ok_and_says_where_its_time_comes_from(lab):
    port = free_port()
    with closing(Server(lab.truth, stratum=2, root_delay=131, dispersion=0.001)) as server:
        agent = lab.agent(*lab.config(f"metrics_port = {port}", leap_list(lab, 6311433600)),
                          "--server", server.address)
        agent.synchronized()
        assert re.fullmatch(r"MESHCLOCK OK - synchronized, within .* \| bound=[\d.]+s;;;0 .*\n",
                            agent.text("check"))
        assert agent.attempt("check", "--warning", 1e-4).returncode == 1
        assert agent.attempt("check", "--warning", 1e-5, "--critical", 1e-4).returncode == 2
        assert (probe(port, "/livez"), probe(port, "/readyz")) == (200, 200)
        status, values = agent.status(), samples(scrape(port))
    assert (status["stratum"], status["leading_source"]) == (3, server.address)
    # How the distance is split between the two depends on how well the link is known yet.
    assert status["root_delay_ns"] > 0 and status["bound_ns"] >= 2e6
    assert status["root_delay_ns"] / 2 + status["root_dispersion_ns"] >= status["bound_ns"] - 2
    assert values["stratum"] == 3 and values['problems{level="warning"}'] == 0
    assert values["root_delay_seconds"] / 2 + values["root_dispersion_seconds"] >= 0.002
    assert any(status["reference_id"] in name for name in values if "reference_info" in name)


def test_an_agent_without_a_time_is_alive_but_not_ready(lab):
    port = free_port()
    agent = lab.agent(*lab.config(f"metrics_port = {port}"))
    assert (probe(port, "/livez"), probe(port, "/readyz")) == (200, 503)
    result = agent.attempt("check")
    assert result.returncode == 2
    assert result.stdout.startswith("MESHCLOCK CRITICAL - unsynchronized")


@pytest.mark.parametrize("flags, status", [([], 2), (["--warning", "-1"], 3), (["--what"], 3)])
def test_check_has_a_plugin_s_status_with_no_agent_and_for_a_mistake(tmp_path, flags, status):
    assert run(BUILD / "meshclock", "check", "--run-dir", tmp_path, *flags).returncode == status


def test_five_bad_sources_of_nine_and_an_old_leap_list_show_everywhere(lab):
    port = free_port()
    habits = [{}] * 4 + [{"offset": 1}, {"offset": -1}] + [{"silent": True}] * 3
    with ExitStack() as stack:
        servers = [stack.enter_context(closing(Server(lab.truth, **own))) for own in habits]
        names = json.dumps([server.address for server in servers])
        agent = lab.agent(*lab.config(f"metrics_port = {port}", leap_list(lab, 3991593600),
                                      f"servers = {names}"), poll=0.1)
        agent.synchronized()
        wait_for(lambda: "4 of 9" in agent.problems().get("few_sources", {}).get("cause", ""),
                 "all five to be found out")
        check = agent.attempt("check", "--json")
        shown = agent.text("status"), agent.attempt("doctor").stdout
        values = samples(scrape(port))
    words = {"few_sources", "leap_list_expired", "source_lost", "source_disbelieved"}
    assert check.returncode == 1 and words <= set(json.loads(check.stdout)["problems"])
    for text in (" ".join(text.split()) for text in shown):
        assert "of 9 sources are sound" in text and "expired on 2026-06-28" in text
    assert words <= set(re.findall(r'problem="(\w+)"', " ".join(values)))


def test_a_link_that_is_2_ms_asymmetric_is_a_problem_at_its_end(lab):
    ports = [free_port() for _ in range(8)]
    with closing(Relay(ports[2], ports[4], 0.002)) as relay:
        agents = start_mesh(lab, ports, relay)
        far = f"127.0.0.1:{relay.far_port}"

        def is_found():
            source, = (source for source in agents[2].sources() if source["name"] == far)
            return 1e6 < (source["asymmetry_ns"] or 0) < 3e6 and any(
                (problem["problem"], problem.get("source")) == ("asymmetric_link", far)
                for problem in agents[2].status()["problems"])
        wait_for(is_found, "the asymmetry", 2 * PATIENCE)


def test_the_troubleshooting_page_has_every_problem():
    code = "".join(path.read_text() for path in (ROOT / "agent" / "daemon").rglob("*.cpp"))
    words = set(re.findall(r'"(\w+)",\s+"\w+",\s+(?:Level::|state ==)', code))
    words |= set(re.findall(r'"(source_(?:lost|unusable|disbelieved))"', code))
    assert len(words) > 18
    assert words <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "troubleshooting.md").read_text()))
