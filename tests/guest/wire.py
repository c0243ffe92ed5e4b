# SPDX-License-Identifier: MIT OR GPL-2.0
"""Runs in the guest, on the clients' side of links to an agent.

    wire.py prepare LINK...   makes veths act as NICs: they finish checksums, and take XDP's frames
    wire.py compare SEED N    sends N random frames on both link1 and link2, and prints the replies
    wire.py ask COMMAND       runs the command, and at once asks 10.1.0.1 for the time
    wire.py counts LINK       prints the driver's counts, by name
    wire.py leap              tells the kernel to insert a second at midnight
"""

import ctypes
import fcntl
import json
import os
import random
import socket
import struct
import sys
import time

SIOCETHTOOL, ETHTOOL_STXCSUM, ETHTOOL_SGRO = 0x8946, 0x17, 0x2c
ETHTOOL_GSTRINGS, ETHTOOL_GSTATS, ETH_SS_STATS = 0x1b, 0x1d, 1
ADJ_STATUS, STA_INS = 0x10, 0x10
SERVER_MAC, CLIENT_MAC = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
FIRST_PORT = 20000
FAULTS = ("denied other_address other_mac other_port no_sum bad_sum bad_ip_sum options fragment "
          "short long padded mode version interleaved echo loopback multicast").split()


def ethtool(link, command, value=0):
    data = ctypes.create_string_buffer(struct.pack("II", command, value), 65536)
    fcntl.ioctl(socket.socket(), SIOCETHTOOL,
                struct.pack("16sP16x", link.encode(), ctypes.addressof(data)))
    return data.raw


def prepare(*links):
    for link in links:
        ethtool(link, ETHTOOL_STXCSUM, 0)
        ethtool(link, ETHTOOL_SGRO, 1)


def counts(link):
    names, values = ethtool(link, ETHTOOL_GSTRINGS, ETH_SS_STATS), ethtool(link, ETHTOOL_GSTATS)
    print(json.dumps({names[12 + 32 * i:][:32].rstrip(b"\0").decode():
                      struct.unpack_from("Q", values, 8 + 8 * i)[0]
                      for i in range(struct.unpack_from("I", values, 4)[0])}))


def ask(command):
    client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    client.settimeout(1)
    assert os.system(command) == 0
    client.sendto(b"\x23" + bytes(47), ("10.1.0.1", 123))
    try:
        print("synchronized" if client.recv(48)[0] >> 6 != 3 else "unsynchronized")
    except TimeoutError:
        print("silent")


def leap():
    timex = ctypes.create_string_buffer(struct.pack("I36xi", ADJ_STATUS, STA_INS), 256)
    assert ctypes.CDLL(None).adjtimex(timex) >= 0


def checksum(data):
    return 0xffff - int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff


def udp_checksum(addresses, udp):
    return checksum(addresses + struct.pack("!HH", 17, len(udp)) + udp)


def payload_with(fault, chance):
    version = chance.choice((0, 5, 6, 7) if fault == "version" else (1, 2, 3, 4))
    mode = chance.choice((0, 1, 2, 4, 5, 6, 7)) if fault == "mode" else 3
    origin = chance.randbytes(8) if fault in ("interleaved", "echo") else bytes(8)
    times = chance.randbytes(8) * 2 if fault == "echo" else chance.randbytes(16)
    whole = bytes([chance.randrange(4) << 6 | version << 3 | mode]) + chance.randbytes(23)
    whole += origin + times
    return {"short": whole[:chance.randrange(48)],
            "long": whole + bytes(chance.choice((1, 4, 20, 28)))}.get(fault, whole)


def frame_with(fault, v6, link, port, payload):
    def address(host, network=0):
        return socket.inet_pton(*((socket.AF_INET6, f"fd0{link}:{network}::{host}") if v6 else
                                  (socket.AF_INET, f"10.{link}.{network}.{host}")))
    source = {"denied": address(2, 9), "loopback": bytes(15) + b"\1" if v6 else b"\x7f\0\0\1",
              "multicast": (b"\xff" if v6 else b"\xe0") + address(2)[1:]}.get(fault, address(2))
    addresses = source + address(7 if fault == "other_address" else 1)
    head = struct.pack("!HHH", port, 124 if fault == "other_port" else 123, 8 + len(payload))
    good = udp_checksum(addresses, head + bytes(2) + payload)
    udp = head + struct.pack("!H", {"no_sum": 0, "bad_sum": good % 0xfffe + 1}.get(fault, good))
    udp += payload
    if v6:
        kind, extra = {"options": (60, bytes([17, 0, 1, 4, 0, 0, 0, 0])),
                       "fragment": (44, bytes([17, 0, 0, 1, 0, 0, 0, port % 256]))
                       }.get(fault, (17, b""))
        ip = struct.pack("!IHBB", 6 << 28, len(extra + udp), kind, 9) + addresses + extra
    else:
        extra = b"\1\1\1\1" * (fault == "options")
        ip = struct.pack("!BBHHHBB", 0x45 + len(extra) // 4, 0, 20 + len(extra + udp), port,
                         0x2000 * (fault == "fragment"), 9, 17)
        good = checksum(ip + addresses + extra)
        ip += struct.pack("!H", good % 0xfffe + 1 if fault == "bad_ip_sum" else good)
        ip += addresses + extra
    return (CLIENT_MAC if fault == "other_mac" else SERVER_MAC) + CLIENT_MAC + (
        b"\x86\xdd" if v6 else b"\x08\x00") + ip + udp + bytes(4 * (fault == "padded"))


def replies_on(wire):
    """Each one's port and payload. Its checksums must be right."""
    while True:
        try:
            frame, sender = wire.recvfrom(2048)
        except BlockingIOError:
            return
        v6 = frame[12:14] == b"\x86\xdd"
        addresses, udp = (frame[22:54], frame[54:110]) if v6 else (frame[26:34], frame[34:90])
        if sender[2] != socket.PACKET_OUTGOING and frame[20 if v6 else 23] == 17:
            assert udp_checksum(addresses, udp) == 0xffff and udp[:2] == b"\0\x7b"
            assert v6 or checksum(frame[14:34]) == 0xffff
            assert frame[6:12] == SERVER_MAC and addresses[-1] == 2
            yield struct.unpack_from("!H", udp, 2)[0], udp[8:].hex()


def compare(seed, count):
    chance = random.Random(seed)
    wires = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
             for _ in range(2)]
    for link, wire in enumerate(wires, 1):
        wire.bind((f"link{link}", 3))
    cases = []

    def collect():
        for link, wire in enumerate(wires):
            for port, reply in replies_on(wire):
                cases[port - FIRST_PORT]["replies"][link] = reply
    for number in range(int(count)):
        fault, v6 = chance.choice(FAULTS + [""] * 6), chance.random() < 0.5
        payload = payload_with(fault, chance)
        cases.append({"fault": fault, "v6": v6, "replies": [None, None]})
        for link, wire in enumerate(wires, 1):
            frame = frame_with(fault, v6, link, FIRST_PORT + number, payload)
            before = time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
            wire.send(frame)
            cases[-1].setdefault("raw", (before, time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)))
        time.sleep(0.002)
        collect()
    time.sleep(1)
    collect()
    print(json.dumps(cases))


if __name__ == "__main__":
    assert "meshclock_guest" in open("/proc/cmdline").read()
    {"prepare": prepare, "compare": compare, "ask": ask, "counts": counts,
     "leap": leap}[sys.argv[1]](*sys.argv[2:])
