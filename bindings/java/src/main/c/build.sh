#!/bin/sh
# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: build.sh JDK HEADERS FOLDER
# Compiles the JNI library into FOLDER. HEADERS holds what javac -h wrote.
set -eu

flags=$(pkg-config --cflags --libs meshclock)
mkdir -p "$3"
# shellcheck disable=SC2086
"${CC:-cc}" -O2 -Wall -shared -fPIC -I"$1/include" -I"$1/include/linux" -I"$2" \
    "$(dirname "$0")/jni.c" $flags -Wl,--no-undefined -o "$3/libmeshclock_jni.so"
