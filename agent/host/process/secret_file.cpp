// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/secret_file.hpp"

#include "host/process/input_file.hpp"

namespace meshclock {

SecretFile read_secret_file(const std::string& path) try {
    constexpr FileKind kSecrets{"a file of keys or certificates", 1, FileKind::From::regular_file,
                                "check its name, its owner and its mode"};
    InputFile file{path, kSecrets};
    const mode_t mode = file.status().st_mode;
    if ((mode & S_IWOTH) != 0) {
        throw UnfitFile(path + ": every user may change it; run `chmod o-w` on it");
    }
    SecretFile result{file.read_all(), {}};
    if ((mode & S_IROTH) != 0) {
        result.warning = path + ": every user may read its secrets; run `chmod o-r` on it";
    }
    return result;
} catch (const UnfitFile& error) {
    throw std::invalid_argument(error.what());
}

}  // namespace meshclock
