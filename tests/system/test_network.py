# SPDX-License-Identifier: MIT OR GPL-2.0
"""Address families, names, access rules and bad packets."""

import socket
import struct

import pytest

from harness import PATIENCE, free_port, ntp_request, ntp_transmit_ns, output_of, raw_ns, wait_for


def udp_socket(source="127.0.0.1"):
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind((source, 0))
    opened.settimeout(PATIENCE)
    return opened


def assert_silent(client):
    client.setblocking(False)
    with pytest.raises(BlockingIOError):
        client.recv(2048)


@pytest.mark.usefixtures("hosts_file")
@pytest.mark.parametrize("listen, ask", [("[::1]", "[::1]"), ("[::]", "[::1]"),
                                         ("[::]", "127.0.0.1"), ("0.0.0.0", "127.0.0.1")])
def test_time_is_served_and_taken_with_socket_stamps_over_both_families(lab, listen, ask):
    port = lab.reference(host=listen).port
    client = lab.agent("--server", f"{ask}:{port}")
    assert lab.truth.is_inside(client.synchronized())
    assert client.sources()[0]["address"] == f"{ask}:{port}"
    wait_for(lambda: {client.sources()[0][key] for key in ("tx_timestamps", "rx_timestamps")}
             == {"socket"}, "socket stamps")


@pytest.mark.usefixtures("hosts_file")
def test_a_link_local_server_is_named_with_its_interface(lab):
    output_of(*lab.prefix, "/bin/ip", "address", "add", "fe80::1/64", "dev", "lo", "nodad")
    port = lab.reference(host="[::]", allow=["fe80::/10"]).port
    client = lab.agent("--server", f"[fe80::1%lo]:{port}")
    assert lab.truth.is_inside(client.synchronized())


@pytest.mark.usefixtures("hosts_file")
def test_peers_work_over_ipv6(lab):
    lab.reference("--peer", "[::1]:1124", host="[::1]", port=1123, allow=())
    peer = lab.agent("--peer", "[::1]:1123", host="[::1]", port=1124)
    assert lab.truth.is_inside(peer.synchronized())


@pytest.mark.usefixtures("hosts_file")
@pytest.mark.parametrize("listen", ["0.0.0.0", "[::]"])
def test_a_reply_leaves_from_the_address_that_was_asked(lab, listen):
    # A client takes no reply from another address, and the route alone would choose 127.0.0.1.
    client = lab.agent("--server", f"127.0.0.9:{lab.reference(host=listen).port}")
    assert lab.truth.is_inside(client.synchronized())


def test_a_server_may_be_given_by_name(lab):
    client = lab.agent("--server", f"localhost:{lab.reference().port}")
    assert lab.truth.is_inside(client.synchronized())


def test_a_name_that_does_not_resolve_is_tried_again(lab, hosts_file):
    client = lab.agent("--server", f"late.test:{lab.reference().port}")
    client.wait_for_log("cannot resolve late.test")
    assert client.sources()[0]["state"] == "unresolved"
    hosts_file.write_text("127.0.0.1 late.test\n")
    assert lab.truth.is_inside(client.synchronized())


def test_a_silent_address_gives_way_to_the_name_s_next_one(lab, hosts_file):
    hosts_file.write_text("127.0.0.1 two.test\n127.0.0.3 two.test\n")
    client = lab.agent("--server", f"two.test:{lab.reference(host='127.0.0.3').port}")
    assert lab.truth.is_inside(client.synchronized())
    assert "two.test is at 127.0.0.1" in client.log()


@pytest.mark.parametrize("first", ["one.test", "127.0.0.1"])
def test_two_names_for_one_server_make_one_source(lab, hosts_file, first):
    hosts_file.write_text("127.0.0.1 one.test alias.test\n")
    port = lab.reference().port
    client = lab.agent("--server", f"{first}:{port}", "--server", f"alias.test:{port}")
    client.wait_for_log("is already a source, and would vote twice")
    client.synchronized()
    assert sorted(source["state"] for source in client.sources()) == ["unresolved", "upstream"]


def test_names_that_share_their_addresses_take_one_each(lab, hosts_file):
    hosts_file.write_text("127.0.0.1 a.test b.test\n127.0.0.3 a.test b.test\n")
    port = lab.reference(host="0.0.0.0").port
    client = lab.agent("--server", f"a.test:{port}", "--server", f"b.test:{port}")
    wait_for(lambda: {source["address"] for source in client.sources()}
             == {f"127.0.0.1:{port}", f"127.0.0.3:{port}"}, "two addresses")


def test_only_allowed_clients_are_served(lab):
    server = lab.reference(allow=["127.0.1.0/24"])
    with udp_socket("127.0.2.1") as stranger, udp_socket("127.0.1.77") as client:
        stranger.sendto(ntp_request(), ("127.0.0.1", server.port))
        before = lab.truth.at(raw_ns())
        client.sendto(ntp_request(), ("127.0.0.1", server.port))
        assert before < ntp_transmit_ns(client.recv(2048)) < lab.truth.at(raw_ns())
        packets = server.status()["packets"]
        assert (packets["requests_served"], packets["denied"]) == (1, 1)
        assert_silent(stranger)


def test_an_agent_with_no_allow_rule_serves_nobody(lab):
    server = lab.reference(allow=())
    client = lab.agent("--server", server.address)
    wait_for(lambda: server.status()["packets"]["denied"] >= 3, "denied requests")
    assert client.now()["status"] == "unsynchronized"


def test_an_allowed_host_may_follow_a_node_that_does_not_name_it(lab):
    follower = lab.agent("--peer", lab.reference().address, port=free_port())
    assert lab.truth.is_inside(follower.synchronized())


@pytest.mark.parametrize("packet", [
    pytest.param(b"", id="empty"),
    pytest.param(ntp_request()[:47], id="cut short"),
    pytest.param(b"\x3b" + ntp_request()[1:], id="version 7"),
    pytest.param(ntp_request() + b"\xf0\x01\xff\xfc" + bytes(28), id="field past the end"),
    pytest.param(ntp_request() + bytes(9000), id="oversized"),
])
def test_a_malformed_packet_is_counted_and_dropped(lab, packet):
    server = lab.reference()
    with udp_socket() as client:
        good = ntp_request()
        client.sendto(packet, ("127.0.0.1", server.port))
        client.sendto(good, ("127.0.0.1", server.port))
        assert client.recv(2048)[24:32] == good[40:48]
        assert server.status()["packets"]["malformed"] == 1
        assert_silent(client)


def test_a_request_is_served_up_to_2048_bytes_and_refused_beyond(lab):
    def padded_to(size):
        return ntp_request() + struct.pack("!HH", 0xf001, size - 48) + bytes(size - 52)

    server = lab.reference()
    with udp_socket() as client:
        longest = padded_to(2048)
        client.sendto(padded_to(2052), ("127.0.0.1", server.port))
        client.sendto(longest, ("127.0.0.1", server.port))
        assert client.recv(4096)[24:32] == longest[40:48]
        assert server.status()["packets"]["malformed"] == 1


def test_a_client_of_an_older_version_is_answered_in_that_version(lab):
    server = lab.reference()
    with udp_socket() as client:
        for version in 1, 2, 3:
            before = lab.truth.at(raw_ns())
            client.sendto(bytes([version << 3 | 3]) + ntp_request()[1:], ("127.0.0.1", server.port))
            reply = client.recv(2048)
            assert reply[0] == version << 3 | 4
            assert abs(ntp_transmit_ns(reply) - before) < 1e6 + lab.truth.at(raw_ns()) - before
