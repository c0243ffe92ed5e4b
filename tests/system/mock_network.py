# SPDX-License-Identifier: MIT OR GPL-2.0
"""A DNS server and NTP servers for an isolated lab. They are threads of the test, whose sockets
belong to the lab's network namespace."""

import functools
import selectors
import socket
import struct
import sys
import threading

from harness import NTP_EPOCH, output_of, raw_ns

OPENER = """import socket, sys
opened = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(63)] + [socket.socket()]
socket.send_fds(socket.socket(fileno=int(sys.argv[1])), [b"."], [s.fileno() for s in opened])"""
AAAA = 28
RESPONSE, TRUNCATED, NO_SUCH_NAME = 0x8580, 0x200, 3


@functools.lru_cache(8)
def records_of(addresses, kind):
    family = socket.AF_INET6 if kind == AAAA else socket.AF_INET
    packed = [socket.inet_pton(family, address) for address in addresses
              if (":" in address) == (kind == AAAA)]
    return [struct.pack("!HHHIH", 0xc00c, kind, 1, 0, len(data)) + data for data in packed]


class Network:
    """`names` maps each name to its addresses, and may be changed at any time."""

    def __init__(self, lab):
        self.names = {}
        self.questions = 0
        self.hanging = set()  # Of "udp" and "tcp".
        self.behaviour = {}   # By an NTP server's address: "true", "dead", "deny" or "false".
        self._lab = lab
        self._open_sockets()
        self._selector = selectors.DefaultSelector()
        self._running = True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

        (lab.folder / "nsswitch.conf").write_text("hosts: dns\npasswd: files\n")
        self.use_resolver("127.0.0.1")
        output_of(*lab.prefix, "mount", "--bind", lab.folder / "resolv.conf", "/etc/resolv.conf")

    def _open_sockets(self):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            output_of(*self._lab.prefix, sys.executable, "-S", "-c", OPENER, theirs.fileno(),
                      pass_fds=[theirs.fileno()])
            self._sockets = [socket.socket(fileno=fd) for fd in socket.recv_fds(ours, 1, 64)[1]]
        *self._unused, self._listener = self._sockets

    def close(self):
        self._running = False
        self._thread.join()
        self._selector.close()
        for opened in self._sockets:
            opened.close()

    def use_resolver(self, address):
        (self._lab.folder / "resolv.conf").write_text(
            f"nameserver {address}\noptions timeout:30 attempts:5\n")

    def start_dns(self, address="127.0.0.1"):
        self._listener.bind((address, 53))
        self._listener.listen(64)
        self._selector.register(self._listener, selectors.EVENT_READ, self._accept)
        self._listen(address, 53, self._answer_udp)

    def start_ntp(self, *addresses, behaviour="true"):
        for address in addresses:
            self.behaviour[address] = behaviour
            self._listen(address, 123, self._answer_ntp)

    def _listen(self, address, port, handler):
        opened = self._unused.pop()
        opened.bind((address, port))
        self._selector.register(opened, selectors.EVENT_READ, handler)

    def _serve(self):
        while self._running:
            for key, _ in self._selector.select(0.05):
                try:
                    key.data(key.fileobj)
                except OSError:
                    pass  # The asker has gone.

    def _answer_ntp(self, server):
        request, client = server.recvfrom(2048)
        behaviour = self.behaviour[server.getsockname()[0]]
        now = self._lab.truth.at(raw_ns()) + (10**10 if behaviour == "false" else 0)
        stamp = ((now + NTP_EPOCH * 10**9 << 32) // 10**9) % 2**64
        head = (0xe4, 0, b"DENY") if behaviour == "deny" else (0x24, 1, b"TEST")
        if behaviour != "dead":
            server.sendto(struct.pack("!BBbbII4sQ8sQQ", head[0], head[1], 0, -25, 0, 1, head[2],
                                      stamp, request[40:48], stamp, stamp), client)

    def _answer_udp(self, server):
        query, client = server.recvfrom(2048)
        self.questions += 1
        if "udp" not in self.hanging:
            server.sendto(self._response(query, 512), client)

    def _accept(self, listener):
        connection, _ = listener.accept()
        self._sockets.append(connection)
        self.questions += 1
        if "tcp" not in self.hanging:
            self._selector.register(connection, selectors.EVENT_READ, self._answer_tcp)

    def _answer_tcp(self, connection):
        length = int.from_bytes(connection.recv(2, socket.MSG_WAITALL), "big")
        if length == 0:
            self._selector.unregister(connection)
            return
        response = self._response(connection.recv(length, socket.MSG_WAITALL), 65535)
        connection.sendall(struct.pack("!H", len(response)) + response)

    def _response(self, query, room):
        labels, at = [], 12
        while query[at]:
            labels.append(query[at + 1:at + 1 + query[at]].decode())
            at += 1 + query[at]
        kind, = struct.unpack_from("!H", query, at + 1)
        question = query[12:at + 5]
        known = self.names.get(".".join(labels))
        records = records_of(tuple(known or ()), kind)
        flags = RESPONSE | (NO_SUCH_NAME if known is None else 0)
        if 12 + len(question) + sum(map(len, records)) > room:
            flags |= TRUNCATED
            records = records[:(room - 12 - len(question)) // len(records[0])]
        header = query[:2] + struct.pack("!5H", flags, 1, len(records), 0, 0)
        return header + question + b"".join(records)
