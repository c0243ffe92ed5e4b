# SPDX-License-Identifier: MIT OR GPL-2.0
"""A clean Debian system under systemd, with no network, and a disk of packages on /mnt."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from guest.machine import KERNEL_ARGUMENTS, QEMU, Machine

HERE = Path(__file__).resolve().parent
BUILD = Path(os.environ["MESHCLOCK_BUILD"])
ROOT = BUILD / "debian-root"
# DKMS compiles the module on an emulated CPU.
TIMEOUT = 1800
OLDER = "0.0.1"


def output_of(*command, cwd=None):
    return subprocess.run(command, cwd=cwd, check=True, text=True, stdout=subprocess.PIPE).stdout


def field_of(deb, name):
    return output_of("dpkg-deb", "--field", deb, name).strip()


def make_older(deb, folder):
    """The same package under an earlier version, to upgrade from."""
    version, tree = field_of(deb, "Version"), folder / "tree"
    output_of("dpkg-deb", "--raw-extract", deb, tree)
    (tree / "DEBIAN/md5sums").unlink()
    for source in tree.glob("usr/src/*"):
        source.rename(source.with_name(f"meshclock-{OLDER}"))
    for file in [*tree.glob("DEBIAN/*"), *tree.glob("usr/src/*/dkms.conf")]:
        file.write_text(file.read_text().replace(version, OLDER))
    output_of("dpkg-deb", "-Znone", "--root-owner-group", "--build", tree, folder)
    shutil.rmtree(tree)


def download_needs(debs, folder):
    """What apt would fetch in the guest for these packages, their own Recommends, and chrony."""
    recommended = {name for deb in debs
                   for name in re.findall(r"(?:^|, )([^ ,]+)", field_of(deb, "Recommends"))}
    names = set()
    for wanted in (["chrony", "adjtimex", "dhcpcd-base"],
                   [*debs, *recommended - {"meshclock-dkms"}]):
        plan = output_of("apt-get", "install", "--simulate", "--no-install-recommends",
                         "-o", f"Dir::State::status={ROOT / 'status'}",
                         "-o", "Dir::Cache::pkgcache=", *wanted)
        names |= set(re.findall(r"^Inst (?!\S*meshclock)(\S+)", plan, re.MULTILINE))
    output_of("apt-get", "download", "-qq", "-o", "APT::Sandbox::User=root", *names, cwd=folder)
    (folder / "Packages").write_text(output_of("dpkg-scanpackages", ".", cwd=folder))


def make_disk(folder):
    files = folder / "files"
    for name in ("new", "old", "pool"):
        (files / name).mkdir(parents=True)
    debs = sorted((BUILD / "deb").glob("*.deb"))
    for deb in debs:
        shutil.copy(deb, files / "new")
        make_older(deb, files / "old")
    output_of("make", "install", f"BUILD={BUILD}", f"DESTDIR={files / 'from-source'}",
              "SYSCONFDIR=/etc", cwd=HERE.parent.parent)
    download_needs(debs, files / "pool")
    shutil.copy(BUILD / "pkg/root/usr/sbin/chronyd", files / "upstream")
    for file in (BUILD / "guest/true-clock.so", HERE / "reader.c", HERE / "upstream.service"):
        shutil.copy(file, files)
    output_of("/sbin/mke2fs", "-qt", "ext4", "-L", "tests", "-d", files, folder / "disk", "256M")
    return folder / "disk"


class Debian(Machine):
    """Its root disk is left as it was."""

    def __init__(self, disk):
        console = ROOT / "console.log"
        super().__init__([
            QEMU, "-nodefaults", "-display", "none", "-nic", "none", "-accel", "tcg",
            # With ERMS and FSRM, memory is copied by an instruction that is emulated byte by byte.
            "-cpu", "max,-svm,-la57,-erms,-fsrm", "-smp", "2", "-m", "1536",
            "-kernel", str(ROOT / "vmlinuz"),
            "-append", " ".join(["root=/dev/nvme0n1 rw systemd.default_timeout_start_sec=600",
                                 *KERNEL_ARGUMENTS]),
            "-drive", f"file={ROOT / 'root.img'},format=raw,if=none,id=root,snapshot=on",
            "-device", "nvme,drive=root,serial=root",
            "-drive", f"file={disk},format=raw,if=virtio,readonly=on",
            "-serial", f"file:{console}", "-device", "virtio-serial",
            "-chardev", "stdio,id=shell,signal=off",
            "-device", "virtserialport,chardev=shell,name=shell",
        ], console, TIMEOUT)

    def reboot(self):
        self._send("systemctl reboot")
        self._read_until(b"ready\n")


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    with Debian(make_disk(tmp_path_factory.mktemp("disk"))) as machine:
        machine.run("""echo 'deb [trusted=yes] file:/mnt/pool ./' >/etc/apt/sources.list
            apt-get update -qq
            rm /var/lib/man-db/auto-update
            cp /mnt/upstream.service /etc/systemd/system
            systemctl enable --now upstream""")
        yield machine


@pytest.fixture(autouse=True)
def journal(debian):
    """pytest shows this if the test fails."""
    yield
    print(debian.run("journalctl -b -n 60 -u 'meshclock*' -u upstream"))
