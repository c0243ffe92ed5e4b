#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Installs whichever of the packages below, or of those named, are missing.
# None of them starts a service.
set -euo pipefail

packages=(
    # The build
    make g++ clang libbpf-dev libcli11-dev libeigen3-dev libfmt-dev libnl-3-dev libnl-genl-3-dev
    libnl-route-3-dev libtomlplusplus-dev nlohmann-json3-dev
    libcap-dev libgnutls28-dev libseccomp-dev nettle-dev zlib1g-dev
    # The tests and the figures
    catch2 iproute2 mount pkgconf python3 python3-matplotlib python3-numpy python3-pytest util-linux
    libclang-rt-dev python3-cryptography python3-pytest-xdist spin tzdata
    # The guest and its module
    cpio dwarves kmod libelf-dev qemu-system-x86 xz-utils zstd
    # The linters
    clang-format clang-tidy flake8 mypy shellcheck sparse
)
(($# == 0)) || packages=("$@")

if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get here. Install your system's equivalents of: ${packages[*]}" >&2
    exit 0
fi

apt_get() {
    local become=()
    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "Cannot run 'apt-get $*': there is no sudo; run it as root." >&2
            exit 1
        fi
        become=(sudo)
    fi
    "${become[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -o Acquire::Retries=3 -o DPkg::Lock::Timeout=120 "$@"
}

# A package counts under its own name and under those that it provides.
# shellcheck disable=SC2016
installed=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' |
    sed -n 's/^installed //p' | tr -s ', ' '\n')
missing=()
for package in "${packages[@]}"; do
    grep -qxF -- "$package" <<<"$installed" || missing+=("$package")
done

# The tests download chrony and the guest's kernels, so they need package lists as well.
if ((${#missing[@]} > 0)) || ! apt-cache show chrony >/dev/null 2>&1; then
    apt_get update
fi
if ((${#missing[@]} > 0)); then
    echo "  APT  ${missing[*]}"
    apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null
fi
