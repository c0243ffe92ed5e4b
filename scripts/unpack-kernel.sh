#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: unpack-kernel.sh SERIES DIR [ARCHITECTURE]
# Unpacks Debian's newest kernel of a series, such as 6.12, for the guest:
#   DIR/vmlinux  the kernel    DIR/headers  its build tree    DIR/modules  in the order of loading
# A series after 6 comes from Debian 13's backports, with its own compiler in DIR/root.
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/packages.sh"
PATH=$PATH:/usr/sbin:/sbin

series=${1:?usage: unpack-kernel.sh SERIES DIR}
dir=$(realpath -m "${2:?usage: unpack-kernel.sh SERIES DIR}")
architecture=${3:-amd64}
guest_modules=(virtio_pci virtio_console 9pnet_virtio 9p veth sch_netem bridge 8021q bonding)

# The unsigned image is published with its headers. The signed one can be days behind them.
newest_release() {
    local version="${series//./\\.}\\.[0-9]+(-[0-9]+|\\+deb[0-9+]+)-$architecture"
    local image_name=image-$version-unsigned
    [[ $series == 6.* ]] || image_name=binary-unsigned-$version
    apt-cache search --names-only "^linux-($image_name|headers-$version)\$" |
        grep -Eo "^\\S+" | grep -Eo "$version" | sort -V | uniq -d | tail -n 1
}

# A little-endian number from the header of a bzImage: field FILE OFFSET BYTES
field() {
    od -An -tu"$3" -j"$2" -N"$3" "$1" | tr -d ' '
}

# The emulator would take seconds to decompress it at each boot, and module BTF needs it as a base.
extract_vmlinux() {
    local image=$1 start length
    if [[ $architecture == arm64 ]]; then
        cp "$image" "$dir/vmlinux"
        return
    fi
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
    die "the guest's kernel is built with x86-64 tools, so it needs an x86-64 host"
command -v apt-cache >/dev/null ||
    die "cannot fetch a guest kernel: there is no apt; use Debian or Ubuntu, or a container of either"

rm -rf "$dir"
mkdir -p "$dir/modules"
if [[ $series != 6.* ]]; then
    use_debian "$dir/apt" "$architecture" trixie trixie-backports
elif [[ -z $(newest_release) ]]; then
    echo "This system's packages have no Debian kernel $series; taking it from Debian 12's." >&2
    use_debian "$dir/apt" "$architecture" bookworm bookworm-security
fi
release=$(newest_release)
[[ -n $release ]] || die "Debian has no kernel $series for $architecture"

mapfile -t header_parts < <(apt-cache depends "linux-headers-$release" |
    grep -Eo 'linux-(kbuild-.*|headers-.*-common)$' | sed -E 's/^linux-kbuild-[^:]*$/&:amd64/')
if [[ $series == 6.* ]]; then
    image=("linux-image-$release-unsigned")
else
    image=("linux-binary-unsigned-$release" "linux-modules-$release")
    compiler=$(apt-cache depends "linux-headers-$release" | grep -Eo 'gcc-[0-9]+' | sed -n 1p)
    unpack_system "$dir/root" bash coreutils dash diffutils findutils grep kmod libc6-dev \
        libelf1t64 libssl3t64 make original-awk pahole python3-minimal sed "$compiler"
    ln -s original-awk "$dir/root/usr/bin/awk"
fi
unpack "$dir/root" "linux-headers-$release" "${header_parts[@]}"
ln -s "root/usr/src/linux-headers-$release" "$dir/headers"
sed -i "s|/usr/src/|$dir/root&|" "$dir/headers/Makefile"

unpack "$dir/image" "${image[@]}"
extract_vmlinux "$(find "$dir/image" -type f -name 'vmlinuz*' -print -quit)"
for name in "${guest_modules[@]}"; do
    keep_module "$name"
done
rm -rf "$dir/image" "$dir/apt"
echo "$release" >"$dir/release"
