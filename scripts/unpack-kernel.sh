#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: unpack-kernel.sh SERIES DIR
# Unpacks Debian's newest kernel of a series, such as 6.12, for the guest:
#   DIR/vmlinux  the kernel    DIR/headers  its build tree    DIR/modules  in the order of loading
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/packages.sh"
PATH=$PATH:/usr/sbin:/sbin

series=${1:?usage: unpack-kernel.sh SERIES DIR}
dir=$(realpath -m "${2:?usage: unpack-kernel.sh SERIES DIR}")
guest_modules=(virtio_pci virtio_console 9pnet_virtio 9p veth sch_netem bridge 8021q bonding)

# The unsigned image is published with its headers. The signed one can be days behind them.
newest_release() {
    local version="${series//./\\.}\\.[0-9]+(-[0-9]+|\\+deb[0-9+]+)-amd64"
    apt-cache search --names-only "^linux-(image-$version-unsigned|headers-$version)\$" |
        sed -E 's/^linux-[a-z]+-([^ ]+-amd64).*/\1/' | sort -V | uniq -d | tail -n 1
}

# Points apt at a private index of Debian 12, which has both series. The machine's is untouched.
use_debian_12() {
    local apt=$dir/apt keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    echo "This system's packages have no Debian kernel $series; taking it from Debian 12's." >&2
    mkdir -p "$apt/lists/partial"
    if [[ ! -f $keyring ]]; then
        unpack "$apt" debian-archive-keyring
        keyring=$apt$keyring
    fi
    printf "deb [arch=amd64 signed-by=$keyring] http://deb.debian.org/%s main\n" \
        'debian bookworm' 'debian-security bookworm-security' >"$apt/sources.list"
    cat >"$apt/apt.conf" <<END
Dir::Etc::SourceList "$apt/sources.list";
Dir::Etc::SourceParts "/dev/null";
Dir::State::Lists "$apt/lists";
Dir::Cache "$apt";
APT::Sandbox::User "$(id -un)";
END
    export APT_CONFIG=$apt/apt.conf
    apt-get update -qq --error-on=any || die "cannot read Debian 12's package index"
}

# A little-endian number from the header of a bzImage: field FILE OFFSET BYTES
field() {
    od -An -tu"$3" -j"$2" -N"$3" "$1" | tr -d ' '
}

# The emulator would take seconds to decompress it at each boot, and module BTF needs it as a base.
extract_vmlinux() {
    local image=$1 start length
    start=$((($(field "$image" 0x1f1 1) + 1) * 512 + $(field "$image" 0x248 4)))
    length=$(($(field "$image" 0x24c 4) - 4))
    # zstd reads xz as well.
    dd if="$image" iflag=skip_bytes,count_bytes skip="$start" count="$length" bs=1M status=none |
        zstd -dq >"$dir/vmlinux"
}

# Copies a module after those that it depends on. One that has no file is built in.
keep_module() {
    local name=$1 file dependency
    file=$(find "$dir/image" -name "${name//[-_]/[-_]}.ko*")
    [[ -n $file && ! -e $dir/modules/$name.ko ]] || return 0
    for dependency in $(modinfo -F depends "$file" | tr , ' '); do
        keep_module "$dependency"
    done
    zstd -dqfc "$file" >"$dir/modules/$name.ko"
    echo "$name" >>"$dir/modules/order"
}

[[ $(uname -m) == x86_64 ]] ||
    die "the guest runs this machine's own programs on an x86-64 kernel, so it needs an x86-64 host"
command -v apt-cache >/dev/null ||
    die "cannot fetch a guest kernel: there is no apt; use Debian or Ubuntu, or a container of either"

rm -rf "$dir"
mkdir -p "$dir/modules"
release=$(newest_release)
if [[ -z $release ]]; then
    use_debian_12
    release=$(newest_release)
    [[ -n $release ]] || die "Debian 12 has no kernel $series; the guest's series are 6.1 and 6.12"
fi

mapfile -t header_parts < <(apt-cache depends "linux-headers-$release" |
    grep -Eo 'linux-(kbuild-.*|headers-.*-common)$')
unpack "$dir/root" "linux-headers-$release" "${header_parts[@]}"
ln -s "root/usr/src/linux-headers-$release" "$dir/headers"
sed -i "s|/usr/src/|$dir/root&|" "$dir/headers/Makefile"

unpack "$dir/image" "linux-image-$release-unsigned"
extract_vmlinux "$dir/image/boot/vmlinuz-$release"
for name in "${guest_modules[@]}"; do
    keep_module "$name"
done
rm -rf "$dir/image" "$dir/apt"
echo "$release" >"$dir/release"
