#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: build-image.sh DIR JOBS
# Builds deploy/Containerfile on a base that is made from Debian's packages, so it needs no registry:
#   DIR/root  the image's files    DIR/image.json  what `buildah inspect` says of it
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/../../scripts/packages.sh"

dir=$(realpath -m "${1:?usage: build-image.sh DIR JOBS}")
jobs=${2:?usage: build-image.sh DIR JOBS}
((EUID == 0)) || die "building the image needs root; run it with sudo"

# The machine's own images are left alone. This store keeps the base for the next build.
buildah() {
    command buildah --root "$dir/store" --runroot "$dir/store.run" --storage-driver vfs "$@"
}

mkdir -p "$dir"
if ! buildah inspect --type image localhost/base &>/dev/null; then
    unshare --mount mmdebstrap --quiet --variant=apt bookworm "$dir/base.tar" \
        'deb http://deb.debian.org/debian bookworm main'
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$dir/base.tar" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" localhost/base
    rm "$dir/base.tar"
fi

rm -rf "$dir/root"
buildah build --isolation chroot --pull-never --build-arg BASE=localhost/base \
    --build-arg JOBS="$jobs" --file deploy/Containerfile --tag localhost/meshclock .
container=$(buildah from --pull-never localhost/meshclock)
cp -a "$(buildah mount "$container")" "$dir/root"
buildah rm "$container"
buildah rmi --prune
buildah inspect --type image localhost/meshclock >"$dir/image.json"
