# SPDX-License-Identifier: MIT OR GPL-2.0
"""Boots a guest that has no network beyond itself, and runs shell commands in it."""

from __future__ import annotations

import json
import os
import secrets
import select
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

QEMU = "qemu-system-x86_64"
# Long enough for an emulator on a busy machine, and for the 100 s that an agent may take to slew
# from a poor first estimate. Nothing waits this long unless it has failed.
TIMEOUT = 180.0
KERNEL_ARGUMENTS = (
    "console=ttyS0 console=ttyAMA0 quiet meshclock_guest",
    # The emulated CPU does not say that its TSC is invariant, and a busy host upsets these checks.
    "tsc=reliable no_timer_check nowatchdog",
    # Any complaint from the kernel ends the guest, and so fails whatever caused it.
    "panic_on_warn=1 oops=panic panic=-1",
    # These only slow the emulator.
    "mitigations=off cryptomgr.notests audit=0 init_on_alloc=0",
    # It translates code anew at each address, so a program that moved would start twice as slowly.
    "norandmaps",
    # Removing a namespace, an interface or a BPF program then takes no idle wait.
    "rcupdate.rcu_expedited=1",
)

T = TypeVar("T")
M = TypeVar("M", bound="Machine")


class GuestError(Exception):
    """The guest, or a command in it, failed."""


@dataclass(frozen=True)
class Result:
    status: int
    output: str


def wait_for(what: str, attempt: Callable[[], T | None], timeout: float = TIMEOUT) -> T:
    """Repeats `attempt` until it gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while True:
        began = time.monotonic()
        if result := attempt():
            return result
        if time.monotonic() > deadline:
            raise GuestError(f"waited {timeout:.0f} s for {what}")
        # On a busy host the attempts alone would fill the guest, and delay all of its packets.
        time.sleep(min(max(0.25, time.monotonic() - began), 2))


def _share(tag: str, folder: Path) -> list[str]:
    path = str(folder.resolve()).replace(",", ",,")
    options = "security_model=none,readonly=on,multidevs=remap"
    return ["-virtfs", f"local,path={path},mount_tag={tag},{options}"]


def _qemu_command(build: Path, kernel: Path, console: Path, counting: bool,
                  arm64: bool) -> list[str]:
    # To a guest that counts, an RTC on the host's time would show one pause after another.
    counted = ["-cpu", "max", "-smp", "1", "-icount", "shift=0,sleep=off", "-rtc", "clock=vm"]
    # Five levels of page tables, and copying with `rep movsb`, are slow to emulate.
    cpus = counted if counting else ["-cpu", "max,-la57,-erms,-fsrm", "-smp", "2"]
    # The processor of Graviton 2 and Ampere Altra.
    arm = ["qemu-system-aarch64", "-machine", "virt", "-cpu", "neoverse-n1", "-smp", "2"]
    return [
        *(arm if arm64 else [QEMU, *cpus]), "-nodefaults", "-no-reboot", "-display", "none",
        "-nic", "none", "-accel", "tcg", "-m", "512",
        "-kernel", str(kernel / "vmlinux"), "-initrd", str(kernel / "initramfs"),
        "-append", " ".join(KERNEL_ARGUMENTS), "-serial", f"file:{console}",
        "-device", "virtio-serial-pci", "-chardev", "stdio,id=shell,signal=off",
        "-device", "virtserialport,chardev=shell",
        *_share("usr", build / "root/usr" if arm64 else Path("/usr")), *_share("build", build),
    ]


class Machine:
    """A running QEMU, with a shell on its standard input and output."""

    def __init__(self, command: list[str], console: Path, timeout: float = TIMEOUT) -> None:
        self._timeout = timeout
        self._console = console
        self._qemu = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE,
                                      stdout=subprocess.PIPE)
        try:
            # The port drops what is sent before the guest opens it.
            self._read_until(b"ready\n")
        except BaseException:
            self.close()
            raise

    def __enter__(self: M) -> M:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._qemu.kill()
        self._qemu.communicate()

    def attempt(self, command: str) -> Result:
        """Runs shell commands until one fails. The output includes their errors."""
        marker = secrets.token_hex(8)
        self._send(f"(set -e; eval {shlex.quote(command)}) </dev/null 2>&1; "
                   f"printf '%03d{marker}' $?")
        reply = self._read_until(marker.encode())
        return Result(int(reply[-3:]), reply[:-3].decode(errors="replace").rstrip("\n"))

    def run(self, command: str) -> str:
        """Like attempt(), but a failure is an error."""
        result = self.attempt(command)
        if result.status != 0:
            raise GuestError(f"'{command}' ended with status {result.status}:\n{result.output}")
        return result.output

    def _send(self, line: str) -> None:
        assert self._qemu.stdin
        try:
            self._qemu.stdin.write(line.encode() + b"\n")
        except BrokenPipeError:
            raise self._failure("has stopped") from None

    def _read_until(self, end: bytes) -> bytes:
        assert self._qemu.stdout
        deadline = time.monotonic() + self._timeout
        received = b""
        while not received.endswith(end):
            if not select.select([self._qemu.stdout], [], [],
                                 max(0, deadline - time.monotonic()))[0]:
                # Its late answer would be taken for the next command's.
                self._qemu.kill()
                raise self._failure(f"gave no answer in {self._timeout:.0f} s")
            if not (chunk := os.read(self._qemu.stdout.fileno(), 65536)):
                raise self._failure("has stopped")
            received += chunk
        return received[:-len(end)]

    def _failure(self, what: str) -> GuestError:
        console = self._console.read_text(errors="replace") if self._console.exists() else ""
        return GuestError(f"the guest {what}; its console ends:\n{console[-4000:]}")


class Guest(Machine):
    """It sees the host's /usr, or one for arm64, and the build folder as /build, both read-only."""

    def __init__(self, build: Path, series: str, counting: bool = False) -> None:
        """If `counting`, its clocks advance by one nanosecond for each instruction."""
        kernel = build / "guest" / series
        if not (kernel / "initramfs").exists():
            raise GuestError(f"cannot boot the guest: {kernel} is not built; run 'make guest'")
        self.arm64 = (kernel / "release").read_text().strip().endswith("-arm64")
        console = kernel / "console.log"
        self._folder = tempfile.TemporaryDirectory(prefix="meshclock-guest-")
        self._monitor = f"{self._folder.name}/monitor"
        command = [*_qemu_command(build, kernel, console, counting, self.arm64),
                   "-qmp", f"unix:{self._monitor},server=on,wait=off"]
        if not shutil.which(command[0]):
            raise GuestError(f"cannot boot the guest: {command[0]} is missing; run 'make deps'")
        # Counting slows the emulator several times.
        super().__init__(command, console, TIMEOUT * (5 if counting else 1))

    def close(self) -> None:
        super().close()
        self._folder.cleanup()

    def tell_qemu(self, command: str) -> Any:
        """Runs a QMP command that has no arguments, such as "stop" or "cont"."""
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.settimeout(self._timeout)
            monitor.connect(self._monitor)
            with monitor.makefile() as lines:
                for name in ("qmp_capabilities", command):
                    monitor.sendall(json.dumps({"execute": name}).encode())
                    reply = next(message for message in map(json.loads, lines)
                                 if "return" in message or "error" in message)
        if "error" in reply:
            raise GuestError(f"QEMU refused '{command}': {reply['error']}")
        return reply["return"]
