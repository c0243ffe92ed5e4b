#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: build-module.sh HEADERS OUT [KBUILD ARGUMENT]...
# Builds OUT/meshclock.ko, with the BTF without which BPF programs cannot call its kfuncs.
#
# Some kernels' headers, Debian's 6.1 among them, cannot make module BTF. pahole then adds it, from
# the kernel's own BTF: $BTF_BASE, or else the running kernel's or that of the image in /boot. The
# kfuncs' numbers are filled in by $RESOLVE_BTFIDS, which any newer kernel has, or else with bpftool.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

headers=${1:?usage: build-module.sh HEADERS OUT [KBUILD ARGUMENT]...}
out=$(realpath -m "${2:?usage: build-module.sh HEADERS OUT [KBUILD ARGUMENT]...}")
shift 2
top=$(realpath "$(dirname "$0")/..")

if [[ ! -f $headers/Makefile ]]; then
    echo "cannot build the module: there are no kernel headers in $headers;" \
        "install linux-headers-$(uname -r), or name their folder with KDIR=" >&2
    exit 1
fi

# Kbuild writes beside the sources, so it is given links to them.
mkdir -p "$out"
cp -rsf "$top/Kbuild" "$top/kmod" "$top/include" "$out"
rm -f "$out/meshclock.ko"
MAKEFLAGS='' make -s -C "$headers" M="$out" "$@" modules 2> >(grep -v '^Skipping BTF' >&2)

# Takes the vmlinux out of an x86 bzImage, whose header says where the compressed part is.
unpack_image() {
    local image=$1 sectors start length program
    sectors=$(od -An -tu1 -j0x1f1 -N1 "$image") || return
    read -r start length < <(od -An -tu4 -j0x248 -N8 "$image")
    for program in xz zstd lz4 gzip; do
        # The bytes that follow the stream make some of them fail after a whole output.
        dd if="$image" iflag=skip_bytes,count_bytes skip=$(((sectors + 1) * 512 + start)) \
            count="$length" bs=1M status=none | "$program" -dc >"$2" 2>/dev/null || true
        [[ $(readelf -SW "$2" 2>/dev/null) != *' .BTF '* ]] || return 0
    done
    return 1
}

# An arm64 image is no ELF file. The BTF in it is found by its header, which also gives its size.
cut_btf() {
    local image=$2.image start strings length
    gzip -dcf "$1" >"$image" &&
        start=$(LC_ALL=C grep -obUaPm1 '\x9f\xeb\x01\x00\x18\x00{7}' "$image" | cut -d: -f1) &&
        read -r strings length < <(od -An -tu4 -j$((${start%%$'\n'*} + 16)) -N8 "$image") &&
        dd if="$image" iflag=skip_bytes,count_bytes skip="${start%%$'\n'*}" \
            count=$((24 + strings + length)) bs=1M status=none >"$2"
}

find_btf_base() {
    local release
    release=$(modinfo -F vermagic "$out/meshclock.ko" | cut -d' ' -f1)
    if [[ -z ${BTF_BASE:-} && $release == "$(uname -r)" ]]; then
        echo /sys/kernel/btf/vmlinux
    elif [[ $(readelf -h "$out/meshclock.ko") == *AArch64* ]] &&
        cut_btf "${BTF_BASE:-/boot/vmlinuz-$release}" "$out/vmlinux" 2>/dev/null; then
        echo "$out/vmlinux"
    elif [[ -n ${BTF_BASE:-} ]]; then
        echo "$BTF_BASE"
    else
        unpack_image "/boot/vmlinuz-$release" "$out/vmlinux" 2>/dev/null && echo "$out/vmlinux"
    fi
}

# .BTF_ids is a count and flags, and then a number and flags for each kfunc, in the order of their
# numbers. None of ours has any flags.
number_the_kfuncs() {
    local module=$1 base=$2 size offset ids i
    read -r offset size < <(readelf -SW "$module" |
        sed -nE 's/.* \.BTF_ids +\S+ +\S+ +(\S+) +(\S+) .*/0x\1 0x\2/p') || return
    mapfile -t ids < <(bpftool -B "$base" btf dump file "$module" |
        sed -nE "s/^\[([0-9]+)\] FUNC 'bpf_meshclock_.*/\1/p")
    ((${#ids[@]} > 0 && size == 8 + 8 * ${#ids[@]})) || return
    put_word() {
        printf %b "$(printf '\\0%o' $(($2 & 255)) $(($2 >> 8 & 255)) $(($2 >> 16 & 255)) $(($2 >> 24)))" |
            dd of="$module" bs=1 seek=$((offset + $1)) conv=notrunc status=none
    }
    put_word 0 ${#ids[@]} || return
    for i in "${!ids[@]}"; do
        put_word $((8 + 8 * i)) "${ids[i]}" || return
    done
}

add_btf() {
    local module=$1 base
    command -v pahole >/dev/null && base=$(find_btf_base) && [[ -r $base ]] &&
        LLVM_OBJCOPY=${CROSS_COMPILE:-}objcopy pahole -J --btf_base "$base" "$module" || return
    if [[ -x ${RESOLVE_BTFIDS:-} ]]; then
        "$RESOLVE_BTFIDS" -b "$base" "$module"
    else
        number_the_kfuncs "$module" "$base"
    fi
}

if [[ $(readelf -SW "$out/meshclock.ko") == *' .BTF '* ]]; then
    exit 0
fi
# On a copy, so that a failure leaves a module that loads.
cp "$out/meshclock.ko" "$out/with-btf.ko"
if add_btf "$out/with-btf.ko"; then
    mv "$out/with-btf.ko" "$out/meshclock.ko"
else
    echo "note: the module has no BTF, so packets will be stamped with bpf_ktime_get_ns and not" \
        "the counter; to add it, install pahole and bpftool, and build it again" >&2
fi
rm -f "$out/with-btf.ko" "$out"/vmlinux{,.image}
