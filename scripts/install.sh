#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: install.sh install|uninstall BUILD VERSION [PART]...
# Puts each file in its place under $DESTDIR and $PREFIX, or takes it away.
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/packages.sh"
umask 022

action=$1 build=$2 VERSION=$3
shift 3
(($# > 0)) || set -- programs library manual service module

PREFIX=$(realpath -ms -- "${PREFIX:-/usr/local}")
PREFIX=${PREFIX%/}
[[ $PREFIX != /usr ]] || : "${SYSCONFDIR:=/etc}"
: "${DESTDIR:=}" "${LIBDIR:=$PREFIX/lib}" "${SYSCONFDIR:=$PREFIX/etc}"
: "${SYSTEMDDIR:=$PREFIX/lib/systemd}" "${UDEVDIR:=$PREFIX/lib/udev}"
# shellcheck disable=SC2034  # fill() reads it by name.
INCLUDEDIR=$PREFIX/include
[[ $PREFIX$LIBDIR$SYSCONFDIR != *[\"\'\\\$%\`#[:cntrl:]]* ]] ||
    die "a service file cannot name a folder with a quote, \\, \$, % or #; choose another PREFIX"

# Replaces each @NAME@. The first argument is how this kind of file spells a space in a path.
fill() {
    local space=${1:- } text name
    text=$(cat)
    for name in PREFIX LIBDIR INCLUDEDIR SYSCONFDIR VERSION; do
        text=${text//"@$name@"/"${!name// /"$space"}"}
    done
    printf '%s\n' "$text"
}

# Removes the folders of a path that are ours and empty.
prune() {
    local folder=${1%/*}
    while [[ ${folder#"$DESTDIR$PREFIX"} == */meshclock* ]] && rmdir "$folder" 2>/dev/null; do
        folder=${folder%/*}
    done
}

# put MODE PATH COMMAND...: the file is what the command writes.
put() {
    local mode=$1 path=$DESTDIR$2
    shift 2
    if [[ $action == uninstall ]]; then
        rm -f -- "$path"
        prune "$path"
        return
    fi
    # By renaming, so that a running agent or reader keeps the old file.
    mkdir -p -- "${path%/*}"
    "$@" >"$path.new"
    chmod "$mode" -- "$path.new"
    mv -f -- "$path.new" "$path"
}

put_link() {
    rm -f -- "$DESTDIR$2"
    [[ $action == uninstall ]] || ln -s -- "$1" "$DESTDIR$2"
}

filled() {
    fill "${2:-}" <"$1"
}

programs() {
    put 755 "$PREFIX/sbin/meshclockd" cat "$build/meshclockd"
    put 755 "$PREFIX/bin/meshclock" cat "$build/meshclock"
    put 644 "$PREFIX/share/bash-completion/completions/meshclock" cat dist/completion.bash
    put_link meshclock "$PREFIX/share/bash-completion/completions/meshclockd"
}

# Outside the loader's own folders, a program must carry the library's path.
pkg_config() {
    # shellcheck disable=SC2016
    local rpath=' -Wl,-rpath,${libdir}'
    [[ ! $LIBDIR =~ ^(/usr(/local)?)?/lib(64|/[^/]*-linux-[^/]*)?$ ]] || rpath=
    sed "/^#/d; s/^Libs:.*/&$rpath/" agent/client/meshclock.pc.in | fill '\ '
}

library() {
    local file
    for file in include/meshclock/*; do
        put 644 "$PREFIX/$file" cat "$file"
    done
    put 644 "$LIBDIR/libmeshclock.so.1" cat "$build/libmeshclock.so.1"
    put_link libmeshclock.so.1 "$LIBDIR/libmeshclock.so"
    put 644 "$LIBDIR/pkgconfig/meshclock.pc" pkg_config
    if [[ -z $DESTDIR && $PREFIX =~ ^/usr(/local)?$ ]] && ((EUID == 0)); then
        /sbin/ldconfig
    fi
}

man_page() {
    awk -f man/settings.awk docs/configuration.md "$1" | fill
}

manual() {
    local file function
    for file in man/*.[1-8]; do
        put 644 "$PREFIX/share/man/man${file##*.}/${file#man/}" man_page "$file"
    done
    while read -r function; do
        put_link libmeshclock.3 "$PREFIX/share/man/man3/$function.3"
    done < <(grep -o 'meshclock_[a-z_]*' agent/client/exports.map)
    for file in README.md docs/*.md docs/ABI/* docs/figures/* examples/* \
        monitoring/{alerts.yml,dashboard.json}; do
        put 644 "$PREFIX/share/doc/meshclock/$file" cat "$file"
    done
}

service() {
    local name config=$SYSCONFDIR/meshclock/meshclock.toml
    for name in meshclock{,-wait,-networkd}.service meshclock-networkd.path; do
        put 644 "$SYSTEMDDIR/system/$name" filled "dist/$name" '\x20'
    done
    put 644 "$PREFIX/lib/systemd/ntp-units.d/50-meshclock.list" echo meshclock.service
    put 644 "$PREFIX/lib/sysusers.d/meshclock.conf" cat dist/sysusers.conf
    put 644 "$UDEVDIR/rules.d/45-meshclock.rules" cat dist/udev.rules
    for name in load-module dhcp-servers networkd-servers; do
        put 755 "$PREFIX/libexec/meshclock/$name" filled "dist/$name.sh"
    done
    put 644 "$SYSCONFDIR/dhcp/dhclient-exit-hooks.d/meshclock" filled dist/dhclient-hook.sh
    put 644 "$PREFIX/lib/dhcpcd/dhcpcd-hooks/50-meshclock" filled dist/dhcpcd-hook.sh
    put 755 "$PREFIX/lib/NetworkManager/dispatcher.d/20-meshclock" \
        filled dist/network-manager-hook.sh
    # The operator's file is never replaced, and is removed only if it was not edited.
    if [[ $action == install ]]; then
        mkdir -p -- "$DESTDIR${config%/*}/conf.d"
        [[ -e $DESTDIR$config ]] || put 644 "$config" filled dist/meshclock.toml
    elif filled dist/meshclock.toml | cmp -s - "$DESTDIR$config"; then
        rmdir -- "$DESTDIR${config%/*}/conf.d" 2>/dev/null || true
        put 644 "$config"
    fi
}

module() {
    local file to=$PREFIX/src/meshclock-$VERSION
    for file in Kbuild kmod/*.[ch] kmod/features.mk include/meshclock/{device,formula,page}.h; do
        put 644 "$to/$file" cat "$file"
    done
    put 755 "$to/scripts/build-module.sh" cat scripts/build-module.sh
    put 644 "$to/dkms.conf" filled dist/dkms.conf
    for file in postinst header_postinst; do
        put 755 "$SYSCONFDIR/kernel/$file.d/meshclock" cat dist/kernel-hook.sh
    done
}

for part; do
    "$part"
done
