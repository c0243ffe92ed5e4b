# SPDX-License-Identifier: MIT OR GPL-2.0
# shellcheck shell=sh disable=SC2154
# Gives meshclock the NTP servers of a lease. dhclient-script sources this, so it must not exit.

meshclock_servers() {
    if [ -x "@PREFIX@/libexec/meshclock/dhcp-servers" ]; then
        "@PREFIX@/libexec/meshclock/dhcp-servers" "$@" || :
    fi
}

case $reason in
BOUND | RENEW | REBIND | REBOOT) meshclock_servers "$interface" "$new_ntp_servers" ;;
EXPIRE | FAIL | RELEASE | STOP) meshclock_servers "$interface" ;;
BOUND6 | RENEW6 | REBIND6) meshclock_servers "$interface-v6" "$new_dhcp6_sntp_servers" ;;
EXPIRE6 | RELEASE6 | STOP6) meshclock_servers "$interface-v6" ;;
esac
