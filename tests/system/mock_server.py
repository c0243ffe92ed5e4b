# SPDX-License-Identifier: MIT OR GPL-2.0
"""An NTP server on loopback whose habits a test can change at any time."""

import socket
import struct
import threading
import time

from harness import NTP_EPOCH, raw_ns


def wire_time(ns):
    return ((ns + NTP_EPOCH * 10**9 << 32) // 10**9) % 2**64


class Server:
    """It serves the lab's truth. Times are seconds."""

    def __init__(self, truth, host="127.0.0.1", **habits):
        self.offset = 0
        self.delay = 0         # Of the path, in each direction.
        self.late = 0          # Added to the transmit time alone.
        self.precision = -25   # From 0 up, its stamps are whole seconds.
        self.stratum = 1
        self.root_delay = 0    # As on the wire.
        self.dispersion = 0
        self.version = None    # The only one that it answers.
        self.rounds_origin = False
        self.kiss_poll = None  # With one, it answers only with RATE.
        self.silent = False
        assert set(habits) <= set(vars(self))
        vars(self).update(habits)
        self.requests = []     # When each came.
        self.ports = []        # Where each came from.
        self._truth = truth
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((host, 0))
        self._socket.settimeout(0.05)
        self.port = self._socket.getsockname()[1]
        self.address = f"{host}:{self.port}"
        self._running = True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while self._running:
            try:
                request, client = self._socket.recvfrom(2048)
            except TimeoutError:
                continue
            self.requests.append(raw_ns() / 1e9)
            self.ports.append(client[1])
            if not self.silent and self.version in (None, request[0] >> 3 & 7):
                time.sleep(self.delay)
                reply = self._reply(request)
                time.sleep(self.delay)
                self._socket.sendto(reply, client)

    def _reply(self, request):
        now = self._truth.at(raw_ns()) + round(self.offset * 10**9)
        now -= now % 10**9 if self.precision >= 0 else 0
        origin = request[40:46] + bytes(2) if self.rounds_origin else request[40:48]
        first = request[0] & 0x38 | 4
        head = ((first, self.stratum, request[2], b"TEST") if self.kiss_poll is None
                else (first | 0xc0, 0, self.kiss_poll, b"RATE"))
        return struct.pack("!BBBbII4sQ8sQQ", *head[:3], self.precision, self.root_delay,
                           round(self.dispersion * 65536) + 1, head[3], wire_time(now), origin,
                           wire_time(now), wire_time(now + self.late * 10**9))
