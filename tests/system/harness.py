# SPDX-License-Identifier: MIT OR GPL-2.0
"""Real processes on loopback, around a reference whose time is not this host's.

Nothing here can touch the host: agents run with no capabilities and never with --steer, and
chronyd runs with -x or -Q.
"""

import json
import os
import pwd
import random
import signal
import socket
import struct
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HERE = Path(__file__).resolve().parent
BUILD = Path(os.environ.get("MESHCLOCK_BUILD", ROOT / "build"))
PEER_PROGRAMS = BUILD / "pkg" / "bin"
NO_CAPABILITIES = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
FAST_POLL = 0.05
PATIENCE = 30
# A busy host can spoil an agent's first estimate, and the correction may be slewed for this long.
LONGEST_SLEW = 100
NTP_EPOCH = 2208988800


def raw_ns():
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          timeout=LONGEST_SLEW + 2 * PATIENCE, **options)


def output_of(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def skew_library_in(folder):
    library = folder / "skewed_clock.so"
    output_of("cc", "-O2", "-Wall", "-Werror", "-shared", "-fPIC", HERE / "skewed_clock.c",
              "-o", library)
    return library


def wait_for(condition, what, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


# Below the ephemeral range, so that no socket takes a port between its choice and its use.
# Tests run side by side, and each worker has ports of its own.
_workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_own_ports = range(10000 + _worker, 32000, _workers)
_ports = iter(random.sample(_own_ports, len(_own_ports)))


def free_port():
    for port in _ports:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("", port))
            except OSError:
                continue
            return port


def ntp_request():
    return b"\x23" + bytes(39) + os.urandom(8)


def ntp_transmit_ns(packet):
    return (struct.unpack_from("!Q", packet, 40)[0] * 10**9 >> 32) - NTP_EPOCH * 10**9


@dataclass
class Truth:
    """The reference's time: seconds off this host's, and 70 ppm fast."""

    base_raw: int = field(default_factory=raw_ns)
    base_time: int = field(default_factory=lambda: time.time_ns() + 7_654_321_000)
    ppm: float = 70

    def at(self, raw):
        elapsed = raw - self.base_raw
        return self.base_time + elapsed + round(elapsed * self.ppm * 1e-6)

    def error_ns(self, reading):
        return reading["time_ns"] - self.at(reading["monotonic_raw_ns"])

    def is_inside(self, reading):
        truth = self.at(reading["monotonic_raw_ns"])
        return reading["earliest_ns"] <= truth <= reading["latest_ns"]

    def ahead_of_host(self):
        """In seconds."""
        while True:
            before, host, after = raw_ns(), time.time_ns(), raw_ns()
            if after - before < 100_000:
                return (self.at(before) - host) / 1e9


class Process:
    def __init__(self, command, log_path):
        self.command = [str(word) for word in command]
        self.log_path = log_path
        self.start()

    def start(self):
        with open(self.log_path, "w") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text):
        wait_for(lambda: self.process.poll() is not None or text in self.log(), repr(text))
        assert text in self.log()


class Agent(Process):
    def __init__(self, command, run_dir, port):
        self.run_dir = run_dir
        self.port = port
        self.address = f"127.0.0.1:{port}"
        super().__init__(command, run_dir.with_suffix(".log"))

    def start(self):
        self.started_raw = raw_ns()
        super().start()
        self.wait_for_log(" started: ")

    def text(self, *words):
        return output_of(BUILD / "meshclock", *words, "--run-dir", self.run_dir)

    def attempt(self, *words):
        return run(BUILD / "meshclock", *words, "--run-dir", self.run_dir)

    def problems(self):
        return {problem["problem"]: problem for problem in self.status()["problems"]}

    def now(self):
        return json.loads(self.text("now", "--json"))

    def status(self):
        return json.loads(self.text("status", "--json"))

    def sources(self):
        return json.loads(self.text("sources", "--json"))["sources"]

    def synchronized(self):
        """Waits, and returns a reading that is good to a few milliseconds."""
        return json.loads(self.text("wait", "--json", "--bound", 0.005,
                                    "--timeout", LONGEST_SLEW + PATIENCE))


class Lab:
    """Starts processes, and ends them all."""

    def __init__(self, folder, skew_library, show_logs=True):
        self.folder = folder
        self.truth = Truth()
        self.prefix = NO_CAPABILITIES
        self.user = pwd.getpwuid(os.geteuid()).pw_name
        self._skew_library = skew_library
        self._show_logs = show_logs
        self._processes = []

    def close(self):
        for process in reversed(self._processes):
            process.stop(signal.SIGKILL)
            if self._show_logs:
                print(f"--- {' '.join(process.command)}\n{process.log()}")

    def _keep(self, process):
        self._processes.append(process)
        return process

    def _new_path(self, kind):
        return self.folder / f"{kind}{len(self._processes)}"

    def _skewed(self):
        truth = self.truth
        return ["env", f"LD_PRELOAD={self._skew_library}",
                f"SKEWED_CLOCK={truth.base_raw} {truth.base_time} {truth.ppm}"]

    def config(self, *lines):
        """Returns the flags that name a new configuration file."""
        path = self.folder / f"{os.urandom(4).hex()}.toml"
        path.write_text("".join(f"{line}\n" for line in lines))
        return "--config", path

    def start(self, *command):
        return self._keep(Process(command, self._new_path("log")))

    def agent_command(self, *flags, run_dir, timestamps="socket", skewed=False, build=BUILD):
        assert "--steer" not in flags
        return [*self.prefix, *(self._skewed() if skewed else []), build / "meshclockd",
                "--run-dir", run_dir, "--state-dir", f"{run_dir}.state",
                "--timestamps", timestamps, *flags]

    def agent(self, *flags, port=None, host="127.0.0.1", poll=FAST_POLL, run_dir=None, **options):
        """It listens only if it is given a port."""
        run_dir = run_dir or self._new_path("agent")
        flags += ("--listen", f"{host}:{port}") if port else ()
        flags += ("--poll", poll) if poll else ()
        command = self.agent_command(*flags, run_dir=run_dir, **options)
        return self._keep(Agent(command, run_dir, port))

    def reference(self, *flags, allow=("127.0.0.0/8", "::1"), port=None, **options):
        rules = [word for subnet in allow for word in ("--allow", subnet)]
        agent = self.agent("--reference", *rules, *flags, port=port or free_port(), skewed=True,
                           **options)
        agent.synchronized()
        return agent

    def refusal(self, *flags, run_dir=None, **options):
        """Runs an agent that is expected to exit."""
        run_dir = run_dir or self.folder / "refused"
        return run(*self.agent_command(*flags, run_dir=run_dir, **options))

    def _chronyd(self, mode, *directives):
        config = self._new_path("chrony.conf")
        config.write_text("\n".join(
            [*directives, "cmdport 0", "bindcmdaddress /", f"pidfile {config}.pid", ""]))
        return [PEER_PROGRAMS / "chronyd", mode, "-4", "-d", "-U", "-u", self.user, "-f", config]

    def chronyd(self, *directives, port=None, host="127.0.0.1", skewed=False):
        port = port or free_port()
        daemon = self.start(*self.prefix, *(self._skewed() if skewed else []), *self._chronyd(
            "-x", f"port {port}", f"bindaddress {host}", *directives))
        daemon.wait_for_log("Disabled control of system clock")
        daemon.port = port
        return daemon

    def chronyd_server(self):
        """Serves the truth, and returns its address."""
        return f"127.0.0.1:{self.chronyd('local stratum 1', 'allow 127.0.0.1', skewed=True).port}"

    def chronyd_client(self, port, *options):
        """Follows an agent, without touching the clock. Returns its log of measurements."""
        folder = self._new_path("chrony")
        folder.mkdir()
        self.start(*self.prefix, *self._chronyd(
            "-x", f"server 127.0.0.1 port {port} minpoll -4 maxpoll -4 {' '.join(options)}",
            "port 0", f"logdir {folder}", "log measurements", "logbanner 0"))
        return folder / "measurements.log"

    def chronyd_query(self, port):
        return run(*self.prefix, *self._chronyd(
            "-Q", f"server 127.0.0.1 port {port} iburst minpoll -4 maxpoll -4", "port 0"))

    def isolate(self):
        """Moves what starts from now on to a network of its own, with only a loopback interface.

        Returns the file that is /etc/hosts there, and the only source of names.
        """
        hosts = self.folder / "hosts"
        hosts.write_text("127.0.0.1 localhost\n")
        (self.folder / "nsswitch.conf").write_text("hosts: files\npasswd: files\n")
        (self.folder / "host.conf").write_text("multi on\n")
        script = """ip link set lo up
            for file in hosts nsswitch.conf host.conf; do mount --bind "$0/$file" "/etc/$file"; done
            echo isolated; exec sleep infinity"""
        holder = self.start("unshare", "--map-root-user", "--net", "--mount", "env",
                            "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "sh", "-ec", script, self.folder)
        holder.wait_for_log("isolated")
        # Its capabilities are those of its own user namespace, which cannot reach the host.
        self.prefix = ["nsenter", "--target", holder.process.pid, "--user", "--net", "--mount",
                       "--preserve-credentials"]
        self.user = "root"
        return hosts
