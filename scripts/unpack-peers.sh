#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: unpack-peers.sh DIR
# Unpacks the outside programs that the tests run against, as DIR/bin/NAME.
set -euo pipefail
# shellcheck source=scripts/packages.sh
source "$(dirname "$0")/packages.sh"

dir=${1:?usage: unpack-peers.sh DIR}
packages=(chrony ntpsec-ntpdig linuxptp)

# The libraries that installing the packages would bring in.
missing_libraries() {
    apt-get install --simulate --no-install-recommends "${packages[@]}" |
        awk '$1 == "Inst" && $2 ~ /^lib/ { print $2 }'
}

# A plain link where that is enough, so that LD_PRELOAD reaches the program and no shell.
expose() {
    local name=$1 program
    program=$(cd "$dir" && find root -type f -name "$name" -path '*bin/*')
    [[ -n $program ]] || die "the packages ${packages[*]} no longer hold $name"
    if [[ $name != ntpdig && $(ldd "$dir/$program" 2>&1) != *'not found'* ]]; then
        ln -s "../$program" "$dir/bin/$name"
        return
    fi
    cat >"$dir/bin/$name" <<END
#!/bin/sh
top=\$(dirname "\$(readlink -f "\$0")")/..
export LD_LIBRARY_PATH="\$top/lib" PYTHONPATH="\$top/root/usr/lib/python3/dist-packages"
exec "\$top/$program" "\$@"
END
    chmod +x "$dir/bin/$name"
}

rm -rf "${dir:?}"/{root,bin,lib}
mapfile -t libraries < <(missing_libraries)
unpack "$dir/root" "${packages[@]}" python3-ntp "${libraries[@]}"
mkdir "$dir/bin" "$dir/lib"
find "$dir/root" -name 'lib*.so*' -exec ln -srf -t "$dir/lib" {} +
# The Python module looks for its C half beside itself.
ln -srf "$dir/lib/libntpc.so" "$dir/root/usr/lib/python3/dist-packages/ntp/"
for name in chronyd chronyc ntpdig phc_ctl ptp4l hwstamp_ctl; do
    expose "$name"
done
