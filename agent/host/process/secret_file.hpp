// SPDX-License-Identifier: MIT OR GPL-2.0
// Files of keys and certificates.
#pragma once

#include <string>

namespace meshclock {

struct SecretFile {
    std::string text;
    std::string warning;  ///< Not empty if every user may read it.
};

/// Throws SystemError if it cannot be read, and std::invalid_argument if it is too long, is not
/// a regular file, or may be changed by every user.
SecretFile read_secret_file(const std::string& path);

}  // namespace meshclock
