#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Loads the module before the agent starts, which runs either way and says why the module is
# missing. This adds what the agent cannot see.
export LC_ALL=C PATH="$PATH:/usr/sbin:/sbin"

[ ! -d /sys/module/meshclock ] || exit 0

if error=$(modprobe --use-blacklist meshclock 2>&1); then
    # The clock is to be world-readable before anyone is told of it.
    udevadm settle --timeout=5 --exit-if-exists=/dev/ptp_meshclock 2>/dev/null
    exit 0
fi

if modinfo meshclock >/dev/null 2>&1; then
    echo "$error" >&2
fi
