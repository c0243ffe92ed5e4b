# SPDX-License-Identifier: MIT OR GPL-2.0
"""The run folder's files, removed or damaged under a running agent, and a module that refuses."""

import json
import mmap
import os
import shutil
import signal
import struct

import pytest

from harness import BUILD, HERE, ROOT, output_of, run, wait_for

PAGE_SIZE = 4096
MAGIC = 0x4b4c434d
SEQUENCE_OFFSET = 8
IN_MODULE_OFFSET = 32
SLOTS_OFFSET = 64
SLOT_SIZE = 256
STATUS_IN_SLOT = 80


@pytest.fixture
def agent(lab):
    follower = lab.agent("--server", lab.reference().address, "--seccomp", "strict")
    follower.synchronized()
    return follower


def mapped(agent):
    """The page, as a reader holds it."""
    with open(agent.run_dir / "page", "rb") as page:
        return mmap.mmap(page.fileno(), PAGE_SIZE, prot=mmap.PROT_READ)


def word(page, offset):
    return struct.unpack_from("I", page, offset)[0]


def has_time(page):
    slot = word(page, SEQUENCE_OFFSET) // 2 % 2
    return word(page, SLOTS_OFFSET + slot * SLOT_SIZE + STATUS_IN_SLOT) != 0


def wait_for_updates(page):
    seen = word(page, SEQUENCE_OFFSET)
    wait_for(lambda: word(page, SEQUENCE_OFFSET) != seen, "an update of the page")


def test_a_removed_page_is_made_again_and_its_old_readers_are_fed_until_the_end(lab, agent):
    old = mapped(agent)
    (agent.run_dir / "page").unlink()
    agent.wait_for_log("page was removed, and has been made again")
    assert lab.truth.is_inside(agent.now())
    wait_for_updates(old)
    assert has_time(old)
    assert agent.stop() == 0
    assert not has_time(old)
    assert lab.truth.is_inside(agent.now())


@pytest.mark.parametrize("damage", [
    lambda page: page.truncate(0), lambda page: page.write(b"\xff" * PAGE_SIZE)],
    ids=["truncated", "overwritten"])
def test_a_damaged_page_is_restored_in_place(lab, agent, damage):
    old = mapped(agent)
    with open(agent.run_dir / "page", "r+b") as page:
        damage(page)
    agent.wait_for_log("has been restored")
    assert lab.truth.is_inside(agent.now())
    wait_for_updates(old)
    assert word(old, 0) == MAGIC and has_time(old)


def test_now_does_not_ask_to_start_an_agent_that_is_running(agent):
    agent.process.send_signal(signal.SIGSTOP)
    os.waitpid(agent.process.pid, os.WUNTRACED)
    os.truncate(agent.run_dir / "page", 0)
    damaged = run(BUILD / "meshclock", "now", "--run-dir", agent.run_dir)
    assert "the agent is running, but its page is damaged" in damaged.stderr
    (agent.run_dir / "page").unlink()
    missing = run(BUILD / "meshclock", "now", "--run-dir", agent.run_dir)
    assert "the agent is running, but its page is missing" in missing.stderr


def test_a_removed_run_folder_comes_back_with_its_lock_and_its_socket(lab, agent):
    agent.run_dir.rename(lab.folder / "gone")
    shutil.rmtree(lab.folder / "gone")
    agent.wait_for_log("status was removed, and has been made again")
    assert lab.truth.is_inside(agent.now())
    assert agent.status()["status"] == "synchronized"
    assert "another meshclockd is using it" in lab.refusal(run_dir=agent.run_dir).stderr


def test_a_run_folder_that_another_agent_has_taken_is_left_to_it(lab, agent):
    agent.process.send_signal(signal.SIGSTOP)
    os.waitpid(agent.process.pid, os.WUNTRACED)
    shutil.rmtree(agent.run_dir)
    other = lab.start(*lab.agent_command(run_dir=agent.run_dir))
    other.wait_for_log(" started: ")
    agent.process.send_signal(signal.SIGCONT)
    agent.wait_for_log("another meshclockd is using it")
    assert agent.stop() == 0
    assert agent.now()["status"] == agent.status()["status"] == "unsynchronized"


def test_readers_are_sent_to_the_module_only_while_it_takes_the_updates(lab):
    library, device, refusing = (lab.folder / name for name in ("mock.so", "device", "refusing"))
    output_of("cc", "-Wall", "-Werror", "-shared", "-fPIC", f"-I{ROOT}/include",
              HERE / "mock_module.c", "-o", library)
    device.write_bytes(struct.pack("II", MAGIC, 1).ljust(PAGE_SIZE, b"\0"))
    refusing.touch()
    mock = ["env", f"LD_PRELOAD={library}", f"MOCK_MODULE={device}", f"REFUSE_WHILE={refusing}"]
    server = lab.reference()
    lab.prefix = [*lab.prefix, *mock]
    agent = lab.agent("--server", server.address)
    page = mapped(agent)

    def status():
        return json.loads(output_of(*mock, BUILD / "meshclock", "now", "--json",
                                    "--run-dir", agent.run_dir))["status"]

    agent.wait_for_log("cannot update /dev/meshclock")
    agent.synchronized()
    wait_for_updates(page)
    assert status() == "synchronized"
    refusing.unlink()
    wait_for(lambda: word(page, IN_MODULE_OFFSET) == 1, "readers to be sent to the module")
    assert status() == "synchronized"
    refusing.touch()
    wait_for(lambda: word(page, IN_MODULE_OFFSET) == 0, "readers to be sent back to the file")
    assert agent.log().count("cannot update /dev/meshclock") == 2
