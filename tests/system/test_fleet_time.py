# SPDX-License-Identifier: MIT OR GPL-2.0
"""Fleet time among real agents. The simulator's tests have its faults in more variety."""

import ctypes
import errno
import json
import signal
import struct

import pytest

from harness import BUILD, PATIENCE, ROOT, free_port, output_of, run, wait_for
from test_mesh_walk import key_file, peer_flags
from test_monitoring import PROMTOOL, samples, scrape
from test_reading import compiled

LEASE = 3


def addresses(ports):
    return json.dumps([f"127.0.0.1:{port}" for port in ports])


class Fleet:
    """Three anchors, of which the first is a reference."""

    def __init__(self, lab, keyed=False):
        self.lab = lab
        self.key = key_file(lab, "mesh.key") if keyed else None
        self.ports = [free_port() for _ in range(3)]
        self.anchors = [self.host("--reference", port=self.ports[0], skewed=True),
                        *(self.host(port=port) for port in self.ports[1:])]

    def host(self, *flags, port=None, anchors=None, more="", key=None, **options):
        port = port or free_port()
        path = self.lab.folder / f"{port}.toml"
        key = f'mesh_key_file = "{key or self.key}"' if self.key else ""
        path.write_text(f"anchor_lease = {LEASE}\n{key}\n"
                        f"anchors = {addresses(anchors or self.ports)}\n{more}")
        agent = self.lab.agent("--config", path, *flags, port=port, **options)
        agent.config = path
        return agent


def synchronized(agent):
    return json.loads(agent.text("wait", "--fleet", "--json", "--timeout", PATIENCE))


def fleet_of(agent):
    return agent.status()["fleet"]


def problems(agent):
    return [problem["problem"] for problem in fleet_of(agent)["problems"]]


def refusal(agent):
    result = run(BUILD / "meshclock", "now", "--fleet", "--json", "--run-dir", agent.run_dir)
    reading = json.loads(result.stdout)
    assert (result.returncode, reading["time_ns"], reading["fleet_id"]) == (1, None, None)
    return result.stderr


def assert_one_fleet_time(agents):
    """Readings are compared at one instant, by the counter that these agents share."""
    readings = [synchronized(agent) for agent in agents]
    assert len({reading["fleet_id"] for reading in readings}) == 1
    for first, second in zip(readings, readings[1:]):
        between = second["monotonic_raw_ns"] - first["monotonic_raw_ns"]
        assert first["earliest_ns"] + between * 0.998 <= second["latest_ns"]
        assert second["earliest_ns"] <= first["latest_ns"] + between * 1.002
    return readings[0]


class Library:
    def __init__(self, agent):
        self.c = ctypes.CDLL(str(BUILD / "libmeshclock.so.1"))
        self.c.meshclock_open.restype = ctypes.c_void_p
        self.handle = ctypes.c_void_p(self.c.meshclock_open(bytes(agent.run_dir)))

    def call(self, name, *times):
        return getattr(self.c, f"meshclock_{name}")(self.handle, *map(ctypes.c_int64, times))

    def now(self):
        """The result, the three times, the status and the id."""
        now, fleet_id = ctypes.create_string_buffer(32), ctypes.c_uint64(1)
        result = self.c.meshclock_now_fleet_with_id(self.handle, now, ctypes.byref(fleet_id))
        return result, *struct.unpack_from("qqqi", now), fleet_id.value


def test_hosts_with_one_configuration_share_a_fleet_time_near_utc(lab):
    fleet = Fleet(lab, keyed=True)
    metrics = free_port()
    relay = fleet.host(*peer_flags(fleet.ports[:1]), anchors=fleet.ports[::-1])
    leaf = fleet.host(*peer_flags([relay.port]), more=f"metrics_port = {metrics}")
    reading = assert_one_fleet_time([*fleet.anchors, relay, leaf])
    assert set(reading) == {*leaf.now(), "fleet_id"}
    assert abs(lab.truth.error_ns(reading)) < 50e6

    wait_for(lambda: problems(leaf) == [], "all the anchors")
    assert [fleet_of(agent)["role"] for agent in (fleet.anchors[1], leaf)] == ["active", "none"]
    assert f"Fleet id {reading['fleet_id']}" in " ".join(leaf.text("status").split())
    page = scrape(metrics)
    output_of(PROMTOOL, "check", "metrics", input=page)
    assert samples(page)[f'fleet_anchor_heard{{anchor="{fleet.anchors[2].address}"}}'] == 1
    assert 0 < samples(page)["fleet_bound_seconds"] < 1

    nodes = json.loads(leaf.text("mesh", "--json"))["nodes"]
    assert sum(node["fleet"]["anchor"] for node in nodes) == 3
    assert {node["fleet"]["fleet_id"] for node in nodes} == {reading["fleet_id"]}
    assert "Fleet bound" in leaf.text("mesh")

    library = Library(leaf)
    result, time, earliest, latest, _, fleet_id = library.now()
    assert (result, f"{fleet_id:016x}") == (0, reading["fleet_id"])
    assert earliest <= time <= latest
    soon = latest + 20 * 10**6
    assert library.call("wait_until_past_fleet", soon + 10**12, 10**6) == -errno.ETIMEDOUT
    assert library.call("wait_until_past_fleet", soon, -1) == 0
    assert [library.call(name, ns) for ns in (soon, soon + 10**12)
            for name in ("after_fleet", "before_fleet")] == [1, 0, 0, 1]


def test_the_manual_s_example_commits(lab, tmp_path_factory):
    port = free_port()
    agent = lab.reference(*lab.config(f"anchor_lease = {LEASE}"), "--anchor", f"127.0.0.1:{port}",
                          port=port)
    fleet_id = synchronized(agent)["fleet_id"]
    source = lab.folder / "example.c"
    source.write_text((ROOT / "docs/fleet-time.md").read_text().split("```c\n")[1].split("```")[0])
    output = output_of(compiled(tmp_path_factory, source, "cc", "-std=c99"),
                       env={"MESHCLOCK_RUN_DIR": agent.run_dir})
    assert output.endswith(f" in {fleet_id}\n")
    assert int(output.split()[2]) < synchronized(agent)["earliest_ns"]


def test_a_host_without_fleet_time_gets_an_error_and_never_utc(lab):
    agent = lab.reference()
    assert "has no `anchors`" in refusal(agent)
    assert agent.status()["fleet"] is None
    library = Library(agent)
    assert library.now() == (-errno.ENODATA, 0, -2**63, 2**63 - 1, 0, 0)
    assert library.call("wait_until_past_fleet", 0, -1) == -errno.ENODATA
    assert library.call("after_fleet", 0) == 0
    result = run(BUILD / "meshclock", "wait", "--fleet", "--timeout", 0, "--run-dir", agent.run_dir)
    assert result.returncode == 1 and "has no `anchors`" in result.stderr


def test_fleet_time_is_taken_only_from_peers_with_the_key_and_the_same_anchors(lab):
    fleet = Fleet(lab, keyed=True)
    first = peer_flags(fleet.ports[:1])
    stranger = fleet.host(*first, anchors=[*fleet.ports[:2], free_port()])
    client = fleet.host("--server", fleet.anchors[0].address)
    outsider = fleet.host(*first, key=key_file(lab, "other.key"))
    assert_one_fleet_time(fleet.anchors)

    stranger.synchronized()
    assert "different set of anchors" in refusal(stranger)
    assert "different set of anchors" in stranger.log()
    assert stranger.sources()[0]["different_anchors"]
    wait_for(lambda: "different_anchors" in problems(fleet.anchors[0]), "the anchor to notice")
    doctor = run(BUILD / "meshclock", "doctor", "--run-dir", stranger.run_dir)
    assert doctor.returncode == 1 and "different set of anchors" in doctor.stdout
    assert "1 node had a different set of anchors" in stranger.text("mesh")

    client.synchronized()
    assert "has no peer" in refusal(client)
    assert "no majority" in refusal(outsider)


def test_restarted_agents_carry_on_and_a_rebooted_anchor_is_silent_for_a_lease(lab):
    fleet = Fleet(lab)
    fleet_id = assert_one_fleet_time(fleet.anchors)["fleet_id"]
    wait_for(lambda: problems(fleet.anchors[0]) == [], "all the anchors")
    for agent in fleet.anchors:
        agent.stop(signal.SIGKILL)
    for agent in fleet.anchors:
        agent.start()
        assert fleet_of(agent)["role"] == "active"
    assert assert_one_fleet_time(fleet.anchors)["fleet_id"] == fleet_id

    fleet.anchors[2].stop(signal.SIGKILL)
    rebooted = fleet.anchors[2] = fleet.host(port=fleet.ports[2])
    wait_for(lambda: fleet_of(rebooted)["role"] == "active", "the anchor to count again")
    assert rebooted.status()["uptime_ns"] > LEASE * 10**9
    fleet.anchors[1].stop(signal.SIGKILL)
    wait_for(lambda: problems(rebooted) == ["anchor_missing"], "the loss to show")
    assert assert_one_fleet_time(fleet.anchors[::2])["fleet_id"] == fleet_id


def test_the_anchors_are_changed_in_two_reloads_with_a_bound_that_covers_both(lab):
    fleet = Fleet(lab)
    agents = [*fleet.anchors, fleet.host(*peer_flags(fleet.ports))]
    old_id = assert_one_fleet_time(agents)["fleet_id"]
    following = addresses([*fleet.ports[:2], agents[3].port])

    def reload(agent, text):
        agent.config.write_text(f"anchor_lease = {LEASE}\n{text}\n")
        agent.process.send_signal(signal.SIGHUP)

    for agent in agents:
        reload(agent, f"anchors = {addresses(fleet.ports)}\nnext_anchors = {following}\n"
               f"peers = {addresses([agents[0].port] * (agent is agents[2]))}")
    wait_for(lambda: all(fleet_of(agent)["covers_next_anchors"] for agent in agents), "both sets")
    assert assert_one_fleet_time(agents)["fleet_id"] == old_id

    for agent in agents[3], agents[0], agents[1]:
        reload(agent, f"anchors = {following}")
        wait_for(lambda: fleet_of(agent)["covers_next_anchors"] is None, "the reload")
        new, both = (json.loads(one.text("now", "--fleet", "--json")) for one in (agent, agents[2]))
        assert new["fleet_id"] != both["fleet_id"] == old_id
        assert new["earliest_ns"] <= both["latest_ns"]


@pytest.mark.parametrize("anchors, error", [
    ("[]", "is empty"),
    ('["192.0.2.1", "192.0.2.2"]', "2 anchors are an even number"),
    ('["a.example", "b.example", "A.example.:123"]', "is named twice"),
    ('["0.0.0.0"]', "does not mean the same host everywhere"),
    (addresses(range(1, 10)), "9 anchors are too many"),
    ('["twice", "127.0.0.4", "127.0.0.5"]', "twice:123 has several addresses"),
    ('["once", "127.0.0.4", "127.0.0.5"]', "127.0.0.4:123 and once:123 are one host"),
])
def test_a_bad_set_of_anchors_is_named(lab, hosts_file, anchors, error):
    hosts_file.write_text("127.0.0.2 twice\n127.0.0.3 twice\n127.0.0.4 once\n")
    flags = lab.config(f"anchors = {anchors}", 'listen = "127.0.0.9"')
    result = lab.refusal(*flags, "--check")
    assert result.returncode == 2 and error in result.stderr
    if ":123" in error:
        # What only a lookup shows must not take UTC from a host that is booting.
        agent = lab.agent(*flags)
        agent.wait_for_log(error)
        assert problems(agent)[0] == "bad_anchors"
