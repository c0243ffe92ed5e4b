#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: networkd-servers [STATE]
# Gives meshclock the NTP servers that systemd-networkd has for all of its links: the list that
# systemd-timesyncd would use. networkd runs no hooks, so a path unit watches its state file.
set -eu

servers() {
    sed -n 's/^NTP=//p' "${1:-/run/systemd/netif/state}" 2>/dev/null || true
}

# A change while this runs does not start it again.
while
    given=$(servers "$@")
    "@PREFIX@/libexec/meshclock/dhcp-servers" networkd "$given"
    [ "$given" != "$(servers "$@")" ]
do :; done
