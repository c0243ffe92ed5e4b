// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/start_up_mark.hpp"

#include <unistd.h>

#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

/// The mark holds it, since a run folder may be on a disk.
std::string boot_id() {
    return first_line_of("/proc/sys/kernel/random/boot_id");
}

}  // namespace

bool StartUpMark::is_set() const {
    return exists(path_) && first_line_of(path_) == boot_id();
}

void StartUpMark::set() const {
    replace_file(path_, boot_id() + '\n', 0644);
}

void StartUpMark::clear() const {
    unlink(path_.c_str());
}

}  // namespace meshclock
