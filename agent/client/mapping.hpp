// SPDX-License-Identifier: MIT OR GPL-2.0
// What the library shares with the agent and the command-line tool, and does not export. It needs
// no C++ runtime, and it is outside the namespace, whose name the library's handle has.
#pragma once

#include <meshclock/reader.h>

#include <cstdint>

#define MESHCLOCK_PAGE_FILE "page"

/// $MESHCLOCK_RUN_DIR, or else /run/meshclock.
const char* meshclock_default_run_dir();

/// These two return 0 or an errno.
int meshclock_read_boot_id(std::uint8_t (&id)[16]);
int meshclock_map(meshclock_reader& reader, const char* run_dir);

/// VMClock's disruption marker, or null if this host has none or it is closed to this user.
const __u64* meshclock_map_marker();
void meshclock_unmap_marker(const __u64* marker);

void meshclock_unmap(const meshclock_reader& reader);
