# SPDX-License-Identifier: MIT OR GPL-2.0
# shellcheck shell=bash
# Helpers for the scripts that unpack Debian packages. Nothing is installed, because installing a
# time daemon starts it, and installing a kernel changes how the machine boots.

die() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# unpack ROOT PACKAGE...
unpack() {
    local root=$1 downloads deb log
    shift
    command -v apt-get >/dev/null ||
        die "cannot fetch $*: there is no apt-get; use Debian or Ubuntu, or a container of either"
    mkdir -p "$root"
    downloads=$(mktemp -d "$root/downloads.XXXXXX")
    # Quiet on success: run as root, apt warns that its own user cannot write here.
    log=$(cd "$downloads" && apt-get download -o Acquire::Retries=3 "$@" 2>&1) ||
        die "cannot download $*; run 'apt-get update' and try again:"$'\n'"$log"
    for deb in "$downloads"/*.deb; do
        dpkg --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C "$root"
    done
    rm -r "$downloads"
}

# unpack_system ROOT PACKAGE...: with all that they need, under an index from use_debian.
unpack_system() {
    local root=$1 folder link plan
    shift
    plan=$(apt-get install --simulate --no-install-recommends "$@") || die "cannot find $*"
    for folder in bin sbin lib lib64; do
        mkdir -p "$root/usr/$folder"
        ln -sfT "usr/$folder" "$root/$folder"
    done
    # shellcheck disable=SC2046
    unpack "$root" $(awk '$1 == "Inst" { print $2 "=" substr($3, 2) }' <<<"$plan")
    # A linker would follow these out of the folder.
    while read -r link; do
        ln -srfT "$root$(readlink "$link")" "$link"
    done < <(find "$root/usr/lib" -type l -lname '/*')
}

# use_debian DIR ARCHITECTURES SUITE...
# Points apt at a private index in DIR, with nothing installed. The machine's own is untouched.
use_debian() {
    local apt architectures=$2 keyring=/usr/share/keyrings/debian-archive-keyring.gpg suite archive
    apt=$(realpath -m "$1")
    shift 2
    mkdir -p "$apt/lists/partial"
    if [[ ! -f $keyring ]]; then
        unpack "$apt" debian-archive-keyring
        keyring=$apt$keyring
    fi
    for suite; do
        [[ $suite == *-security ]] && archive=debian-security || archive=debian
        echo "deb [signed-by=$keyring] http://deb.debian.org/$archive $suite main"
    done >"$apt/sources.list"
    : >"$apt/status"
    cat >"$apt/apt.conf" <<END
Dir::Etc::SourceList "$apt/sources.list";
Dir::Etc::SourceParts "/dev/null";
Dir::State::Lists "$apt/lists";
Dir::State::status "$apt/status";
Dir::Cache "$apt";
APT::Architecture "${architectures%%,*}";
APT::Architectures "$architectures";
APT::Sandbox::User "$(id -un)";
END
    export APT_CONFIG=$apt/apt.conf
    apt-get update -qq --error-on=any || die "cannot read Debian's package index for $*"
}
