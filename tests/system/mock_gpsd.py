# SPDX-License-Identifier: MIT OR GPL-2.0
"""Writes a lab's true time 20 times a second, in gpsd's layouts for SOCK or SHM.

Its one argument is JSON: "sock" or "shm", "truth", and optionally "shift", "age" and "leap".
"""

import ctypes
import json
import socket
import struct
import sys
import time

from harness import Truth, raw_ns

GIGA = 10**9
IPC_CREAT = 0o1000


def sock_writer(path):
    sender = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)

    def write(system, true, leap):
        try:
            sender.sendto(struct.pack("@lldiiii", system // GIGA, system % GIGA // 1000,
                                      (true - system) / GIGA, 0, leap, 0, 0x534f434b), path)
        except OSError:
            pass  # The agent is not there yet.
    return write


def shm_writer(unit):
    libc = ctypes.CDLL(None)
    libc.shmat.restype = ctypes.c_void_p
    segment = libc.shmat(libc.shmget(0x4e545030 + unit, 96, IPC_CREAT | 0o666), None, 0)
    count, valid = (ctypes.c_int.from_address(segment + offset) for offset in (4, 48))

    def write(system, true, leap):
        valid.value = 0
        sample = struct.pack("@iililiiiiiII", 1, count.value + 1, true // GIGA, true % GIGA // 1000,
                             system // GIGA, system % GIGA // 1000, leap, -20, 3, 0, true % GIGA,
                             system % GIGA)
        ctypes.memmove(segment, sample, len(sample))
        count.value += 1
        valid.value = 1
    return write


def main(truth, sock=None, shm=None, shift=0, age=0.03, leap=0):
    truth = Truth(**truth)
    write = sock_writer(sock) if sock else shm_writer(shm)
    while True:
        before, system, after = raw_ns(), time.time_ns(), raw_ns()
        if after - before < 10_000:
            # The true time that is given is of `age` ago too.
            back = round(age * GIGA)
            write(system - back, truth.at(before - back) + round(shift * GIGA), leap)
            time.sleep(0.05)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
