# SPDX-License-Identifier: MIT OR GPL-2.0
"""Names, pools, fleets and reloads, through glibc's resolver and a DNS server of our own."""

import ipaddress
import signal
from contextlib import closing

import pytest

from harness import output_of, wait_for
from mock_network import Network

IN_USE = ("upstream", "neighbour")


@pytest.fixture
def network(lab, hosts_file):
    with closing(Network(lab)) as opened:
        yield opened


def configured(lab, text, **options):
    (lab.folder / "agent.toml").write_text(text)
    return lab.agent("--config", lab.folder / "agent.toml", "--seccomp", "strict", **options)


def reload(lab, agent, text):
    before = agent.log().count("reloaded the configuration")
    (lab.folder / "agent.toml").write_text(text)
    agent.process.send_signal(signal.SIGHUP)
    wait_for(lambda: agent.log().count("reloaded the configuration") > before, "the reload")


def hosts(*numbers):
    return [f"127.0.1.{number}" for number in numbers]


def wait_for_sources(agent, used, others=()):
    """Waits until its sources are exactly these."""
    expected = sorted([(host, True) for host in used] + [(host, False) for host in others])
    wait_for(lambda: expected == sorted(
        ((source["address"] or "").rpartition(":")[0], source["state"] in IN_USE)
        for source in agent.sources()), expected)


def test_time_comes_once_dns_that_was_down_at_boot_is_up(lab, network):
    network.start_ntp("127.0.1.1")
    agent = lab.agent("--server", "time.test")
    agent.wait_for_log("cannot resolve time.test: Temporary failure")
    assert agent.sources()[0]["state"] == "unresolved"
    # As when DHCP brings another resolver.
    network.names["time.test"] = hosts(1)
    network.start_dns("127.0.0.53")
    network.use_resolver("127.0.0.53")
    assert lab.truth.is_inside(agent.synchronized())


def test_a_resolver_that_hangs_holds_up_neither_the_time_nor_the_exit(lab, network):
    network.hanging = {"udp"}
    network.start_dns()
    network.start_ntp("127.0.1.1")
    agent = lab.agent("--server", "time.test", "--server", "127.0.1.1")
    assert lab.truth.is_inside(agent.synchronized())
    wait_for(lambda: network.questions > 0, "the lookup")
    # The lookup would take 150 s to fail, and this waits for 30.
    assert agent.stop() == 0


def test_a_lookup_that_hangs_on_tcp_for_ever_is_overtaken(lab, network):
    network.names["time.test"] = hosts(*range(1, 60))
    network.hanging = {"tcp"}
    network.start_dns()
    network.start_ntp(*network.names["time.test"])
    agent = configured(lab, 'servers = ["time.test"]\nlookup_interval = 1')
    agent.wait_for_log("cannot resolve time.test: the resolver does not answer")
    network.hanging = set()
    assert lab.truth.is_inside(agent.synchronized())


def test_a_server_that_dies_is_looked_up_again(lab, network):
    network.names["time.test"] = hosts(1)
    network.start_dns()
    network.start_ntp(*hosts(1, 2))
    agent = lab.agent("--server", "time.test")
    wait_for_sources(agent, hosts(1))
    network.names["time.test"] = hosts(2)
    network.behaviour["127.0.1.1"] = "dead"
    wait_for_sources(agent, hosts(2))


def test_a_pool_s_dead_refusing_and_false_members_are_replaced(lab, network):
    network.names["pool.test"] = hosts(1, 2, 3, 4, 5)
    network.start_dns()
    network.start_ntp(*hosts(1, 2, 6, 7, 8))
    for host, behaviour in zip(hosts(3, 4, 5), ("dead", "deny", "false")):
        network.start_ntp(host, behaviour=behaviour)
    agent = configured(lab, 'pools = [{ address = "pool.test", sources = 5, max_poll = 0.05 }]\n'
                            'lookup_interval = 1')
    wait_for_sources(agent, hosts(1, 2), others=hosts(3, 4, 5))
    network.names["pool.test"] = hosts(*range(1, 9))
    wait_for_sources(agent, hosts(1, 2, 6, 7, 8))
    assert lab.truth.is_inside(agent.now())


def test_a_pool_takes_four_addresses_of_one_family_and_none_that_a_server_has(lab, network):
    network.names["pool.test"] = ["::1", *hosts(1, 2, 3, 4, 5)]
    network.start_dns()
    network.start_ntp(*hosts(1, 2, 3, 4, 5))
    agent = configured(lab, 'pools = [{ address = "pool.test", max_poll = 0.05 }]\n'
                            'servers = ["127.0.1.2"]')
    wait_for_sources(agent, hosts(1, 2, 3, 4, 5))
    assert "::1" not in agent.log()


def test_a_reload_changes_only_the_sources_that_differ(lab, network):
    network.names = {"time.test": hosts(1), "pool.test": hosts(2, 3), "new.test": hosts(6)}
    network.start_dns()
    network.start_ntp(*hosts(1, 2, 3, 4, 5, 6))
    agent = configured(lab, """servers = ["time.test", "127.0.1.4", "127.0.1.5"]
                               pools = [{ address = "pool.test", sources = 2, max_poll = 0.05 }]""")
    wait_for_sources(agent, hosts(1, 2, 3, 4, 5))
    wait_for(lambda: min(source["received"] for source in agent.sources()) > 10, "a history")

    # With the servers silent, only a source that was kept can have any replies to show.
    network.behaviour.update(dict.fromkeys(hosts(1, 2, 3, 4, 5), "dead"))
    reload(lab, agent, """servers = ["new.test", "127.0.1.4", "time.test"]
                          pools = [{ address = "pool.test", sources = 1, max_poll = 0.05 }]""")
    received = {source["name"]: source["received"] for source in agent.sources()}
    assert sorted(received) == ["127.0.1.4", "new.test", "pool.test/1", "time.test"]
    assert min(received[name] for name in ("127.0.1.4", "pool.test/1", "time.test")) > 10
    agent.wait_for_log("new.test is at 127.0.1.6")


def test_a_server_that_a_reload_adds_takes_its_address_from_a_pool(lab, network):
    network.names["pool.test"] = hosts(1)
    network.start_dns()
    network.start_ntp(*hosts(1, 2))
    pool = 'pools = [{ address = "pool.test", sources = 1, max_poll = 0.05 }]\n'
    agent = configured(lab, pool)
    wait_for_sources(agent, hosts(1))
    network.names["pool.test"] = hosts(1, 2)
    reload(lab, agent, pool + 'servers = ["127.0.1.1"]')
    wait_for_sources(agent, hosts(1, 2))


def place_in_ring(address, ring):
    """As docs/fleet.md defines it."""
    def mix(value):
        value = (value + 0x9e3779b97f4a7c15) % 2**64
        value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9 % 2**64
        value = (value ^ value >> 27) * 0x94d049bb133111eb % 2**64
        return value ^ value >> 31
    return mix(mix(mix(mix(ring)) ^ int(ipaddress.ip_address(f"::ffff:{address}"))) ^ 123)


def neighbours(own, members):
    found = set()
    for ring in range(3):
        order = sorted({own, *members}, key=lambda member: place_in_ring(member, ring))
        found |= {order[(order.index(own) + side) % len(order)] for side in (-1, 1)}
    return found


def test_a_node_picks_six_of_4000_addresses_replaces_the_dead_and_follows_the_name(lab, network):
    fleet = [str(ipaddress.ip_address("127.1.0.1") + number) for number in range(4000)]
    own = fleet[1234]
    first = neighbours(own, fleet)
    dead, leaving = sorted(first)[:2]
    second = neighbours(own, set(fleet) - {dead})
    third = neighbours(own, set(fleet) - {dead, leaving})
    network.names["fleet.test"] = fleet
    network.start_dns()
    network.start_ntp(*first | second | third)
    agent = configured(lab, 'peers = ["fleet.test"]\nlookup_interval = 1', host=own, port=123)
    wait_for_sources(agent, first)
    assert "the fleet has 4000 addresses, and this host is among them" in agent.log()

    network.behaviour[dead] = "dead"
    wait_for_sources(agent, second, others=[dead])
    network.behaviour[dead] = "true"
    wait_for_sources(agent, first)
    network.names["fleet.test"] = list(set(fleet) - {dead, leaving})
    wait_for_sources(agent, third)


def test_a_name_with_both_families_makes_one_peer_of_a_host_and_none_of_this_one(lab, network):
    output_of(*lab.prefix, "/bin/ip", "-batch", "-", input="".join(
        f"address add fd00::{number}/128 dev lo nodad\n" for number in (1, 2, 3)))
    network.names = {"self.test": ["127.0.0.1", "::1"], "other.test": ["127.0.1.1", "fd00::1"],
                     "fleet.test": [*hosts(2, 3), "fd00::2", "fd00::3"]}
    network.start_dns()
    network.start_ntp(*hosts(2, 3))
    lab.reference(host="[::]", port=1123, allow=["0.0.0.0/0", "::/0"])
    agent = configured(lab, 'peers = ["self.test:1124", "other.test:1123", "fleet.test"]',
                       host="[::]", port=1124)
    wait_for(lambda: [source["state"] in IN_USE for source in agent.sources()] == 3 * [True],
             "three peers")
    assert sorted(source["name"] for source in agent.sources()) == [
        "127.0.1.2:123", "127.0.1.3:123", "other.test:1123"]


def test_one_agent_behind_several_addresses_of_a_fleet_is_one_peer(lab, network):
    network.names["fleet.test"] = hosts(1, 2, 3)
    network.start_dns()
    lab.reference(host="0.0.0.0", port=1123)
    agent = configured(lab, 'peers = ["fleet.test:1123"]', port=1124)
    wait_for(lambda: [source["state"] for source in agent.sources()] == ["upstream"], "one peer")


def test_a_member_that_this_node_has_not_picked_is_served(lab, network):
    fleet = hosts(*range(1, 30))
    own, *others = fleet
    stranger = min(set(others) - neighbours(own, fleet))
    network.names["fleet.test"] = fleet
    network.start_dns()
    network.start_ntp(*neighbours(own, fleet))
    configured(lab, 'peers = ["fleet.test"]', host=own, port=123)
    assert lab.truth.is_inside(lab.agent("--peer", own, host=stranger, port=123).synchronized())


def test_addresses_that_a_resolver_gives_three_at_a_time_are_gathered(lab, network):
    own, *others = fleet = hosts(*range(1, 10))
    network.names["fleet.test"] = fleet[:3]
    network.start_dns()
    network.start_ntp(*others)
    agent = configured(lab, 'peers = ["fleet.test"]\nlookup_interval = 1', host=own, port=123)
    for known in (3, 6):
        agent.wait_for_log(f"the fleet has {known} addresses")
        network.names["fleet.test"] = fleet[known:known + 3]
    wait_for_sources(agent, neighbours(own, fleet))
