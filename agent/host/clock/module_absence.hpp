// SPDX-License-Identifier: MIT OR GPL-2.0
// Why this host has no /dev/meshclock.
#pragma once

#include <string>

namespace meshclock {

struct ModuleAbsence {
    std::string cause;
    std::string cure;
};

/// It only reads files, under `root`, which is empty for this host's own.
ModuleAbsence explain_module_absence(const std::string& root = {});

}  // namespace meshclock
