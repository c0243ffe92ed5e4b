#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: debian-root.sh DIR
# Makes a clean Debian system for the guest that tests the packages, from this machine's sources:
#   DIR/root.img  its disk    DIR/vmlinuz  its kernel    DIR/status  dpkg's list of its packages
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/packages.sh"
PATH=$PATH:/usr/sbin:/sbin

dir=$(realpath -m "${1:?usage: debian-root.sh DIR}")
# The compiler and the kernel's headers are put in here, since the emulator would take many minutes
# to unpack them. The cloud kernel boots from NVMe and ext4 with no initramfs.
packages=(
    systemd-sysv udev dbus iproute2 procps man-db bash-completion gcc libc6-dev pkgconf dkms
    linux-image-cloud-amd64 linux-headers-cloud-amd64 tiny-initramfs
)

# shellcheck disable=SC2016
mapfile -t sources < <(apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' \
    'Identifier: Packages' 'Origin: Debian' 'Component: main' | sort -u)
((${#sources[@]} > 0)) ||
    die "apt has no Debian source here; run 'apt-get update' on Debian, or in a container of it"

((EUID == 0)) || die "making the root needs root; run it with sudo, or in a container"

root=$dir/root
rm -rf --one-file-system "$root"
mkdir -p "$dir"
# mmdebstrap starts no service, and what it mounts ends with this namespace.
# shellcheck disable=SC1091
unshare --mount mmdebstrap --quiet --variant=apt --include="${packages[*]}" \
    --dpkgopt=force-unsafe-io "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root" \
    "${sources[@]}"

echo guest >"$root/etc/hostname"
echo 127.0.0.1 localhost guest >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
: >"$root/etc/apt/sources.list"
# Runs the commands that arrive on the virtio port, with the second disk on /mnt.
echo '/dev/disk/by-label/tests /mnt ext4 ro' >"$root/etc/fstab"
cat >"$root/etc/systemd/system/test-shell.service" <<'END'
[Unit]
Requires=dev-virtio\x2dports-shell.device
After=dev-virtio\x2dports-shell.device
[Service]
IgnoreSIGPIPE=no
Environment=DEBIAN_FRONTEND=noninteractive HOME=/root
ExecStart=sh -c '{ echo ready && exec sh; } <>/dev/virtio-ports/shell >&0 2>&0'
END
ln -s ../test-shell.service "$root/etc/systemd/system/multi-user.target.wants"
# The jump to the guest's true time would set off every daily job.
rm "$root"/etc/systemd/system/timers.target.wants/*
cp "$root"/boot/vmlinuz-* "$dir/vmlinuz"
cp "$root/var/lib/dpkg/status" "$dir/status"
rm -f "$dir/root.img"
mke2fs -q -t ext4 -d "$root" "$dir/root.img" 3G >/dev/null
rm -rf --one-file-system "$root"
