#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: with-compiler.sh KERNEL COMMAND...
# Runs a command that builds a module for the kernel that is unpacked in the folder KERNEL. If that
# came with a compiler, the command runs in the compiler's root, and sees this tree and KERNEL.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

kernel=$(realpath "$1")
shift
[[ -x $kernel/root/usr/bin/make ]] || exec "$@"

# shellcheck disable=SC2016
exec unshare --map-root-user --mount bash -ec '
    for folder in /dev /proc /tmp "$PWD" "$0"; do
        mkdir -p "$0/root$folder"
        mount --rbind "$folder" "$0/root$folder"
    done
    exec chroot "$0/root" env -C "$PWD" "$@"' "$kernel" "$@"
