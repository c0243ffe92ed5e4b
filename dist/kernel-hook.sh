#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Builds the module for a kernel whose image or headers have just been installed. It never fails,
# since that would fail the kernel's package, and meshclock keeps time without the module.
kernel=$1

[ -e "/lib/modules/$kernel/build/Makefile" ] || exit 0

for source in /var/lib/dkms/meshclock/*/source; do
    [ -e "$source/dkms.conf" ] || continue
    module=meshclock/$(basename "${source%/source}")
    ! dkms status "$module" -k "$kernel" | grep -q ': installed' || continue
    dkms install "$module" -k "$kernel" >&2 ||
        echo "meshclock: the module was not built for Linux $kernel; time is kept without it" >&2
done
exit 0
