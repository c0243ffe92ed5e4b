# SPDX-License-Identifier: MIT OR GPL-2.0
"""Floods an agent on 127.0.0.1 with requests and garbage, faster than it can read them."""

import os
import random
import socket
import struct
import threading
from contextlib import contextmanager

from harness import free_port, ntp_request

IP_PKTINFO = 8
# With this, one call sends many datagrams, which is how Python outruns the agent.
UDP_SEGMENT = 103
CLIENTS = range(0x7f100001, 0x7f200000)


def bursts():
    """Lists of packets of one length."""
    for _ in range(8):
        yield [ntp_request() for _ in range(60)]
        yield [b"\x23" + bytes(23) + os.urandom(24) for _ in range(60)]  # In interleaved mode.
        yield [b"\x24\x01" + os.urandom(46) for _ in range(60)]  # Replies to nothing.
        size = random.randrange(1, 1000)
        yield [os.urandom(size) for _ in range(60)]
    yield [os.urandom(3000) for _ in range(20)]


def send_until(stopped, port):
    messages = [(b"".join(burst), struct.pack("H", len(burst[0]))) for burst in bursts()]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        while not stopped.is_set():
            for data, size in messages:
                source = struct.pack("!III", 0, random.choice(CLIENTS), 0)
                sender.sendmsg([data], [(socket.SOL_UDP, UDP_SEGMENT, size),
                                        (socket.SOL_IP, IP_PKTINFO, source)],
                               0, ("127.0.0.1", port))


@contextmanager
def flooding(port):
    stopped = threading.Event()
    thread = threading.Thread(target=send_until, args=(stopped, port))
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def follower_of(lab, kind, source, **options):
    """A synchronized agent that serves all of loopback. Its source is a "server" or a "peer"."""
    agent = lab.agent(f"--{kind}", source.address, "--allow", "127.0.0.0/8", port=free_port(),
                      **options)
    agent.synchronized()
    return agent


def polls_of(agent):
    """How many it has sent, and how many were answered."""
    packets = agent.status()["packets"]
    return packets["requests_sent"], packets["replies_received"]
