# SPDX-License-Identifier: MIT OR GPL-2.0
"""Asks a server on 127.0.0.1 for the time, with the kernel's stamps at this end."""

import select
import socket
import struct
import time
from dataclasses import dataclass

from harness import NTP_EPOCH, ntp_request

SO_TIMESTAMPING = 37
SOFTWARE_BOTH_WAYS = 1 << 1 | 1 << 3 | 1 << 4


@dataclass
class Legs:
    """Nanoseconds that each packet seemed to take. Loopback itself takes next to none."""

    out: int
    back: int

    @property
    def offset(self):
        return (self.out - self.back) / 2


def read_stamped(client, flags=0):
    data, controls, _, _ = client.recvmsg(2048, 256, flags)
    stamp = next(data for level, kind, data in controls
                 if (level, kind) == (socket.SOL_SOCKET, SO_TIMESTAMPING))
    seconds, nanoseconds = struct.unpack_from("qq", stamp)
    return data, seconds * 10**9 + nanoseconds


def exchanges(port):
    """Goes on for ever. The server must serve this host's own system clock."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, SOFTWARE_BOTH_WAYS)
        while True:
            time.sleep(0.001)
            request = ntp_request()
            client.sendto(request, ("127.0.0.1", port))
            _, left = read_stamped(client, socket.MSG_ERRQUEUE)
            if not select.select([client], [], [], 0.1)[0]:
                continue
            reply, came = read_stamped(client)
            if reply[24:32] == request[40:48]:
                received, sent = ((field * 10**9 >> 32) - NTP_EPOCH * 10**9
                                  for field in struct.unpack_from("!QQ", reply, 32))
                yield Legs(received - left, came - sent)
