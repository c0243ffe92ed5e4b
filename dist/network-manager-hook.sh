#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Gives meshclock the NTP servers of a lease. NetworkManager runs it with an interface and an event.

case $2 in
up | dhcp4-change | dhcp6-change) servers="${DHCP4_NTP_SERVERS:-} ${DHCP6_DHCP6_NTP_SERVERS:-}" ;;
down) servers= ;;
*) exit 0 ;;
esac
exec "@PREFIX@/libexec/meshclock/dhcp-servers" "$1" "$servers"
