# SPDX-License-Identifier: MIT OR GPL-2.0
"""Today's programs, with what each release made: its readers, files, names and packets."""

import errno
import hmac
import json
import re
import shutil
import struct
import time
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from harness import BUILD, HERE, NTP_EPOCH, free_port, output_of, raw_ns, wait_for
from releases import (RAW, RELEASES, check, keys_of, mesh_key_flags, names_in_the_output_of,
                      names_of_the_programs, packets_in, result_of, start_monitored)
from test_mesh_walk import udp_socket
from test_traffic import Responder

# Places in a packet, from docs/protocol.md.
ORIGIN, TRANSMIT = slice(24, 32), slice(40, 48)
FIELD = 48
FIELD_HEAD, FLAGS = slice(FIELD, FIELD + 9), FIELD + 9
INCARNATION = slice(FIELD + 12, FIELD + 20)
RAW_RECEIVED, RAW_SENT, FAST, EARLIEST, LATEST = (FIELD + at for at in (20, 28, 76, 108, 116))
FOLLOW_UP, SOLUTION, EVERY_PART = 1, 4, 15
SEAL = FIELD + 188
SEAL_HEAD, KEY_ID = slice(SEAL, SEAL + 8), slice(SEAL + 8, SEAL + 12)
SEQUENCE = slice(SEAL + 12, SEAL + 20)
TOKEN, TAG = slice(SEAL + 20, SEAL + 36), slice(SEAL + 36, SEAL + 52)

sealed_or_not = pytest.mark.parametrize("sealed", [False, True], ids=["plain", "sealed"])


@pytest.fixture(scope="module", params=sorted(path.name for path in RELEASES.iterdir()))
def release(request):
    return RELEASES / request.param


@pytest.fixture(scope="module")
def read_as_released(release, tmp_path_factory):
    program = tmp_path_factory.mktemp("released") / "reader"
    output_of("cc", "-std=c99", "-O2", "-Wall", "-Werror", f"-I{release}/include",
              HERE / "released_reader.c", BUILD / "libmeshclock.so.1", f"-Wl,-rpath,{BUILD}",
              "-o", program)

    def read(agent):
        rows = map(str.split, output_of(program, agent.run_dir).splitlines())
        return {name: [int(number) for number in numbers] for name, *numbers in rows}
    return read


class TestAReaderBuiltWithTheReleasedHeader:
    @pytest.mark.parametrize("counter", ["auto", "monotonic-raw"])
    def test_it_reads_what_the_library_reads(self, lab, release, read_as_released, counter):
        (lab.folder / "config").write_text(f'leap_list = "{release}/leaps"')
        agent = lab.agent("--server", lab.reference().address, "--counter", counter,
                          "--config", lab.folder / "config")
        agent.synchronized()
        for _ in range(20):
            facts = read_as_released(agent)
            before, after = map(lab.truth.at, facts["raw"])
            for name, ahead in (("inlined", 0), ("tai", 37 * 10**9)):
                result, status, earliest, estimate, latest = facts[name]
                assert (result, status) == (0, 1)
                assert earliest - ahead <= after and before <= latest - ahead
                assert earliest <= estimate <= latest < earliest + 10**8
            assert facts["first"][3] <= facts["inlined"][3] <= facts["last"][3]
            result, *differences = facts["difference"]
            assert result == 0 and differences == sorted(differences)
            assert (facts["order"], facts["wait"], facts["clockid"]) == ([1, 1], [0], [-1])

    def test_it_gets_no_time_from_an_agent_that_has_none(self, lab, read_as_released):
        facts = read_as_released(lab.agent())
        assert facts["inlined"] == [-errno.ENODATA, 0, -2**63, 0, 2**63 - 1]
        assert (facts["difference"][0], facts["wait"]) == (-errno.ENODATA, [-errno.ENODATA])


class TestReleasedFiles:
    @pytest.mark.parametrize("name", ["shipped.toml", "every-key.toml"])
    def test_a_configuration_is_valid(self, lab, release, name):
        check(release, lab, name)

    def test_a_configuration_and_its_key_files_keep_their_meaning(self, lab, release):
        agent = start_monitored(release, lab)
        assert lab.truth.is_inside(agent.synchronized())
        assert sorted((source["kind"], source["authentication"], source["poll_ns"])
                      for source in agent.sources()) == [("peer", "mesh-key", 62_500_000),
                                                         ("server", "key", 62_500_000)]

    def test_a_state_file_gives_a_warm_start_at_its_rate(self, lab, release):
        (lab.folder / "state").mkdir()
        shutil.copy(release / "state", lab.folder / "state")
        period = float(re.search(r"^period (\S+)", (release / "state").read_text(), re.M)[1])
        log = lab.agent(*RAW, "--state-dir", lab.folder / "state").log()
        assert f"warm start: the counter ran fast by {(1e-9 / period - 1) * 1e6:.3f} ppm" in log

    def test_a_stamp_log_replays_to_the_time_that_it_gave(self, release):
        then = json.loads((release / "stamps.json").read_text())
        now = result_of("replay", release / "stamps")
        assert keys_of(then, "") - keys_of(now, "") == set()
        for old, new in zip(then["links"], now["links"], strict=True):
            assert (new["source"], new["exchanges"]) == (old["source"], old["exchanges"])
            assert abs(new["time_ns"] - old["time_ns"]) <= old["bound_ns"]

    def test_a_scenario_describes_the_same_network(self, release):
        def network(result):
            return (result["duration_s"], result["poll_s"], result["links"],
                    [node["name"] for node in result["nodes"]])

        for name in ("two-sites", "random"):
            then = json.loads((release / f"{name}.json").read_text())
            now = result_of("simulate", release / f"{name}.scenario")
            assert network(now) == network(then)
            assert keys_of(then, "") - keys_of(now, "") == set()


def test_every_released_flag_setting_function_json_key_and_metric_is_still_there(lab, release):
    missing = set((release / "names").read_text().splitlines()) - names_of_the_programs(lab)
    agent = start_monitored(release, lab)

    def have_all_been_seen():
        """A value that is not known at one moment has no type, and no metric."""
        missing.difference_update(names_in_the_output_of(agent))
        return not missing
    wait_for(have_all_been_seen, missing)


def recorded(release, sealed, sender, kind):
    packets = packets_in(release / ("sealed.packets" if sealed else "plain.packets"))
    return [packet for *about, packet in packets if about == [sender, kind]]


def tag_of(release, packet):
    """Under the key that the packet names."""
    secrets = (release / "mesh.key").read_bytes().splitlines()[1:]
    secret, = (secret for secret in secrets
               if hmac.digest(secret, b"meshclock 1 id", "sha256")[:4] == packet[KEY_ID])
    mac = CMAC(AES(hmac.digest(secret, b"meshclock 1 packets", "sha256")))
    mac.update(bytes(packet[:TAG.start]))
    return mac.finalize()


def number_at(packet, place):
    return struct.unpack_from("!q", packet, place)[0]


def move(packet, places, by):
    for place in places:
        struct.pack_into("!q", packet, place, number_at(packet, place) + by)


class ReleasedPeer(Responder):
    """Answers with a recorded reply, whose times it moves to the present."""

    def __init__(self, release, truth, reply):
        self.release, self.truth, self.reply = release, truth, reply
        self.requests = []
        super().__init__()

    def on_packet(self, ready, request, sender):
        self.requests.append(request)
        reply = bytearray(self.reply)
        held = number_at(reply, RAW_SENT) - number_at(reply, RAW_RECEIVED)
        time.sleep(held / 1e9)
        now = raw_ns()
        move(reply, (RAW_RECEIVED, RAW_SENT), now - number_at(reply, RAW_SENT))
        middle = (number_at(reply, EARLIEST) + number_at(reply, LATEST) + held) // 2
        move(reply, (FAST, EARLIEST, LATEST), self.truth.at(now) - middle)
        for place, raw in ((32, now - held), (40, now)):
            stamp = (self.truth.at(raw) + NTP_EPOCH * 10**9 << 32) // 10**9
            struct.pack_into("!Q", reply, place, stamp % 2**64)
        reply[ORIGIN] = request[TRANSMIT]
        if len(reply) > SEAL:
            reply[SEQUENCE] = request[SEQUENCE]
            reply[TAG] = tag_of(self.release, reply)
        ready.sendto(reply, sender)


class TestReleasedPackets:
    @sealed_or_not
    def test_each_request_is_answered_in_the_released_format(self, lab, release, sealed):
        agent = lab.reference(*mesh_key_flags(release, lab, sealed))
        model = recorded(release, sealed, "reference", "reply")[-1]
        token = None
        with udp_socket() as peer:
            for request in map(bytearray, recorded(release, sealed, "peer", "request")):
                if token:
                    request[TOKEN] = token
                    request[TAG] = tag_of(release, request)
                before = lab.truth.at(raw_ns())
                peer.sendto(request, ("127.0.0.1", agent.port))
                # Under the key it takes the sender for a peer, and sends requests of its own.
                while (reply := peer.recv(2048))[0] & 7 == 3:
                    pass
                assert (len(reply), reply[:2]) == (len(model), model[:2])
                assert all(reply[part] == model[part] for part in (FIELD_HEAD, SEAL_HEAD))
                assert all(reply[part] == request[part] for part in (KEY_ID, SEQUENCE))
                assert reply[ORIGIN] == request[TRANSMIT]
                assert reply[TAG] == (tag_of(release, reply) if sealed else b"")
                assert reply[FLAGS] & SOLUTION
                after = lab.truth.at(raw_ns())
                assert before <= number_at(reply, LATEST) < after + 10**8
                assert before - 10**8 < number_at(reply, EARLIEST) <= after
                token = reply[TOKEN]
        assert reply[FLAGS] & FOLLOW_UP
        assert any(source["adopted"] for source in agent.sources()) == sealed

    @sealed_or_not
    def test_a_reply_gives_the_time_to_an_agent_that_asks_as_the_release_did(self, lab, release,
                                                                             sealed):
        reply = recorded(release, sealed, "peer", "reply")[-1]
        assert reply[FLAGS] == EVERY_PART
        with closing(ReleasedPeer(release, lab.truth, reply)) as peer:
            agent = lab.agent("--peer", peer.address, *mesh_key_flags(release, lab, sealed),
                              port=free_port())
            assert lab.truth.is_inside(agent.synchronized())
            # Only the mesh field says that the peer is one hop from a reference.
            assert agent.status()["hops"] == 2

        request = bytearray(peer.requests[0])
        model = recorded(release, sealed, "peer", "request")[0]
        for drawn_anew in (TRANSMIT, INCARNATION, SEQUENCE, TOKEN, TAG):
            request[drawn_anew] = model[drawn_anew]
        assert request.hex() == model.hex()

    def test_a_survey_s_question_is_answered(self, lab, release):
        (*_, question), (*_, model) = packets_in(release / "survey.packets")
        with udp_socket() as tool:
            tool.sendto(question, ("127.0.0.1", lab.reference(*mesh_key_flags(release, lab)).port))
            answer = tool.recv(2048)
        type_version_and_key = (slice(FIELD + 2), slice(FIELD + 4, FIELD + 7),
                                slice(FIELD + 8, FIELD + 12))
        assert all(answer[part] == model[part] for part in type_version_and_key)
