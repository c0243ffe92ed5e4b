#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: dhcp-servers NAME [SERVERS]
# Makes SERVERS, a list with spaces, the drop-in of the lease NAME, or with none takes it away.
set -euf
export LC_ALL=C
umask 022

folder=${MESHCLOCK_DHCP_DIR:-/run/meshclock.d}
name=$(printf %s "${1:?usage: dhcp-servers NAME [SERVERS]}" | tr -c 'A-Za-z0-9_.-' _)
file=$folder/dhcp-$name.toml
mkdir -p "$folder"
draft=$(mktemp "$folder/.draft.XXXXXX")
trap 'rm -f "$draft"' EXIT

# The words come from the network. One that the agent would refuse must not spoil its configuration.
list='' count=0
for server in ${2:-}; do
    case $server in *[!A-Za-z0-9.:-]*) continue ;; esac
    longer="$list${list:+, }\"$server\""
    echo "servers = [$longer]" >"$draft"
    if "@PREFIX@/sbin/meshclockd" --check --config "$draft" >/dev/null 2>&1; then
        list=$longer
    fi
    count=$((count + 1))
    [ "$count" -lt 8 ] || break
done

if [ -n "$list" ]; then
    echo "servers = [$list]" >"$draft"
    ! cmp -s "$draft" "$file" || exit 0
    chmod 644 "$draft"
    mv "$draft" "$file"
elif [ -e "$file" ]; then
    rm "$file"
else
    exit 0
fi

# Without waiting: at boot the service is itself waiting for the network.
if [ -z "${MESHCLOCK_DHCP_DIR:-}" ] && [ -d /run/systemd/system ]; then
    systemctl --no-block try-reload-or-restart meshclock.service
fi
