#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Loads the module before the agent starts, or says why it cannot. The agent runs either way.
export LC_ALL=C PATH="$PATH:/usr/sbin:/sbin"

[ ! -d /sys/module/meshclock ] || exit 0
release=$(uname -r)

if error=$(modprobe --use-blacklist meshclock 2>&1); then
    # The clock is to be world-readable before anyone is told of it.
    udevadm settle --timeout=5 --exit-if-exists=/dev/ptp_meshclock 2>/dev/null
    exit 0
fi

log=$(find /var/lib/dkms/meshclock -path '*/build/make.log' 2>/dev/null | head -n 1)
if modinfo meshclock >/dev/null 2>&1; then
    case $error in
    *'Key was rejected'* | *'Required key not available'* | *'Operation not permitted'*)
        why="the kernel refuses it, as under Secure Boot one with an unknown signature is;"
        why="$why enrol DKMS's key with 'mokutil --import /var/lib/dkms/mok.pub' and reboot"
        ;;
    *) why="$error; see dmesg" ;;
    esac
elif [ ! -d /var/lib/dkms/meshclock ]; then
    why="it is not installed; install meshclock-dkms"
elif [ ! -e "/lib/modules/$release/build/include" ]; then
    why="there are no headers to build it with; install linux-headers-$release"
elif [ -n "$log" ]; then
    why="DKMS could not build it; see $log"
else
    why="DKMS has not built it for Linux $release; run 'dkms autoinstall'"
fi
echo "keeping time without the kernel module, and so without a PTP clock: $why" >&2
