# SPDX-License-Identifier: MIT OR GPL-2.0
# shellcheck shell=sh disable=SC2154
# Gives meshclock the NTP servers of a lease. dhcpcd-run-hooks sources this, so it must not exit.

# dhcpcd's `ifname` is the interface and the protocol, so each lease has a list of its own.
if [ "$if_up" = true ]; then
    "@PREFIX@/libexec/meshclock/dhcp-servers" "$ifname" \
        "$new_ntp_servers $new_dhcp6_sntp_servers $new_dhcp6_ntp_server_addr" || :
elif [ "$if_down" = true ]; then
    "@PREFIX@/libexec/meshclock/dhcp-servers" "$ifname" || :
fi
