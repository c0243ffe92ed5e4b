# SPDX-License-Identifier: MIT OR GPL-2.0
"""Installs each language's package as its README says, makes pages, and talks to the probes."""

import ctypes
import os
import platform
import select
import shutil
import struct
import subprocess
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import NamedTuple

from harness import BUILD, PATIENCE, ROOT, output_of

PROBES = ROOT / "tests/languages"
GO_MODULE = "meshclock.invalid/meshclock"
# No package needs the network, and no package manager may use it.
OFFLINE = ["unshare", "--map-root-user", "--net"]

TSC, MONOTONIC_RAW, CNTVCT = 1, 2, 3
CPU_COUNTER = {"x86_64": TSC, "aarch64": CNTVCT}[platform.machine()]
UTC_BLOCK, FLEET_BLOCK, CNTVCT_BLOCK = 0, 1024, 3072


class Programs(NamedTuple):
    probe: list
    example: list


class Installer:
    """Works in a folder outside the checkout, from a git repository with a copy of bindings/."""

    def __init__(self, folder):
        self.folder = folder
        self.repository = folder / "meshclock.git"
        shutil.copytree(ROOT / "bindings", self.repository / "bindings",
                        ignore=shutil.ignore_patterns("target", "build", "*.egg-info"))
        shutil.copy(ROOT / ".gitignore", self.repository)
        prefix = folder / "prefix"
        output_of("make", "-C", ROOT, f"BUILD={BUILD}", "install-library", f"PREFIX={prefix}",
                  "--assume-old", BUILD / "libmeshclock.so.1")
        self.with_library = ["env", f"LD_LIBRARY_PATH={prefix}/lib"]
        self.env = {**os.environ, "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig", "CGO_ENABLED": "0",
                    "GOPATH": str(folder / "go"), "GOFLAGS": "-modcacherw",
                    "GOPRIVATE": "*.invalid", "CARGO_HOME": str(folder / "cargo"),
                    "GIT_CONFIG_GLOBAL": str(folder / "config")}
        (folder / "config").write_text(
            "[user]\nname = test\nemail = test@git.invalid\n"
            f'[url "file://{self.repository}"]\ninsteadOf = https://git.invalid/meshclock\n')

    def run(self, folder, *command, **more):
        return output_of(*OFFLINE, *command, cwd=folder, env={**self.env, **more})

    @cache
    def commit(self):
        for words in (["init"], ["add", "."], ["commit", "-m", "A copy"]):
            self.run(self.repository, "git", *words)
        return self.run(self.repository, "git", "rev-parse", "HEAD").strip()

    def project(self, name, sources):
        project = self.folder / name
        for path, source in sources.items():
            (project / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, project / path)
        return project

    @cache
    def c_program(self, name):
        prefix = self.folder / "prefix"
        output_of("cc", "-O2", "-Wall", "-Werror", f"-I{prefix}/include", PROBES / f"{name}.c",
                  f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lmeshclock", "-o",
                  self.folder / name)
        return self.folder / name

    def probe(self, language):
        if language == "c":
            return [self.c_program("probe")]
        if language == "python-in-place":
            return [*self.with_library, f"PYTHONPATH={ROOT}/bindings/python", sys.executable, "-B",
                    PROBES / "probe.py"]
        if language == "go-arm64":
            return ["qemu-aarch64", *self.go("path", "arm64").probe]
        return getattr(self, language)("path").probe

    @cache
    def go(self, origin, architecture=""):
        package = self.repository / "bindings/go"
        project = self.project(f"go-{origin}-{architecture}", {
            "probe/main.go": PROBES / "probe.go", "example/main.go": package / "example/main.go"})
        source = package if origin == "path" else (
            f"git.invalid/meshclock.git/bindings/go@{self.commit()}")
        self.run(project, "go", "mod", "init", "app")
        self.run(project, "go", "mod", "edit", f"-require={GO_MODULE}@v0.0.0",
                 f"-replace={GO_MODULE}={source}")
        self.run(project, "go", "mod", "tidy")
        self.run(project, "go", "build", "-o", "bin/", "./...", GOARCH=architecture)
        return Programs([project / "bin/probe"], [project / "bin/example"])

    @cache
    def rust(self, origin):
        package = self.repository / "bindings/rust"
        project = self.project(f"rust-{origin}", {
            "src/bin/probe.rs": PROBES / "probe.rs",
            "src/bin/example.rs": package / "examples/commit.rs"})
        source = f'path = "{package}"' if origin == "path" else (
            f'git = "file://{self.repository}", rev = "{self.commit()}"')
        (project / "Cargo.toml").write_text(
            '[package]\nname = "app"\nversion = "1.0.0"\nedition = "2021"\n'
            f"[dependencies]\nmeshclock = {{ {source} }}\n")
        self.run(project, "cargo", "build", "--release", "--target-dir", "target",
                 RUSTFLAGS="-D warnings")
        return Programs(*([*self.with_library, project / "target/release" / name]
                          for name in ("probe", "example")))

    @cache
    def python(self, origin):
        package = self.repository / "bindings/python"
        project = self.project(f"python-{origin}", {
            "probe.py": PROBES / "probe.py", "example.py": package / "example.py"})
        source = package if origin == "path" else (
            f"git+file://{self.repository}@{self.commit()}#subdirectory=bindings/python")
        # The system's pip and setuptools stand in for the ones that would be downloaded.
        self.run(project, sys.executable, "-m", "venv", "--system-site-packages", "--without-pip",
                 "venv")
        python = project / "venv/bin/python"
        self.run(project, python, "-m", "pip", "install", "--no-index", "--no-build-isolation",
                 "--no-cache-dir", source)
        return Programs(*([*self.with_library, python, project / name]
                          for name in ("probe.py", "example.py")))

    @cache
    def java(self, origin):
        assert origin == "path", "Maven cannot install from a git URL"
        package = self.repository / "bindings/java"
        project = self.project("java", {
            "Probe.java": PROBES / "Probe.java", "Example.java": package / "Example.java"})
        # Debian's plugins stand in for the ones that would be downloaded.
        output_of("cp", "-rL", "/usr/share/maven-repo", project / "m2")
        self.run(package, "mvn", "--batch-mode", "--offline", f"-Dmaven.repo.local={project}/m2",
                 "install")
        (jar,) = project.glob("m2/meshclock/meshclock/*/*.jar")
        self.run(project, "javac", "-Xlint:all", "-Werror", "-cp", jar, *project.glob("*.java"))
        return Programs(*([*self.with_library, "java", "-cp", f"{jar}:{project}", name]
                          for name in ("Probe", "Example")))


class Probe:
    """tests/languages/probe.c describes the commands. An answer is a word, or a list of numbers."""

    def __init__(self, *command):
        self.process = subprocess.Popen([str(word) for word in command], stdin=subprocess.PIPE,
                                        stdout=subprocess.PIPE, text=True)
        self.opened = self.answer()

    def close(self):
        self.process.kill()
        self.process.communicate()

    def send(self, *words):
        print(*words, file=self.process.stdin, flush=True)

    def has_answered(self, within):
        return bool(select.select([self.process.stdout], [], [], within)[0])

    def answer(self):
        assert self.has_answered(PATIENCE), "the probe hangs"
        line = self.process.stdout.readline().strip()
        assert line, "the probe has died"
        return line if line[0].isalpha() else [int(word) for word in line.split()]

    def ask(self, *words):
        self.send(*words)
        return self.answer()


class Header(ctypes.Structure):
    """The start of struct meshclock_page."""

    _fields_ = [("magic", ctypes.c_uint32), ("version", ctypes.c_uint32),
                ("sequence", ctypes.c_uint32), ("ptp_index", ctypes.c_int32),
                ("boot_id", ctypes.c_uint8 * 16), ("in_module", ctypes.c_uint64),
                ("disruption_marker", ctypes.c_uint64), ("flags", ctypes.c_uint32)]


class Page:
    """A page of this boot that has no time yet."""

    def __init__(self, path, writer, counter):
        self.path, self.writer, self.counter = path, writer, counter
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(bytes(4096))
        boot_id = uuid.UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        self.set(magic=0x4b4c434d, version=1, ptp_index=-1, boot_id=tuple(boot_id.bytes))

    def set(self, **fields):
        """Changes the header of every block."""
        with open(self.path, "r+b", buffering=0) as file:
            for block in (UTC_BLOCK, FLEET_BLOCK, CNTVCT_BLOCK):
                header = Header.from_buffer_copy(os.pread(file.fileno(), 64, block))
                for name, value in fields.items():
                    setattr(header, name, value)
                os.pwrite(file.fileno(), bytes(header), block)

    def command(self, block, **update):
        return [self.writer, self.path, block,
                *(f"{name}={value}" for name, value in {"counter": self.counter, **update}.items())]

    def publish(self, block=UTC_BLOCK, **update):
        output_of(*self.command(block, **update))

    def tear(self, block):
        """Leaves the block as a writer does that dies halfway through the other slot."""
        with open(self.path, "r+b", buffering=0) as file:
            sequence = Header.from_buffer_copy(os.pread(file.fileno(), 64, block)).sequence
            os.pwrite(file.fileno(), struct.pack("I", sequence | 1), block + Header.sequence.offset)
            os.pwrite(file.fileno(), b"\x01" * 128, block + 64 + (1 - sequence // 2 % 2) * 256)
