// SPDX-License-Identifier: MIT OR GPL-2.0
// Stamp logs, other daemons' logs and plain stamp files, and the replay of what is accepted.
#include <filesystem>
#include <stdexcept>

#include "analysis/replay.hpp"

namespace {

/// A log is read with its rotated neighbours, so it needs a folder to itself.
struct Folder {
    std::string path = std::filesystem::temp_directory_path() / "meshclock-fuzz-XXXXXX";

    Folder() {
        if (mkdtemp(path.data()) == nullptr) {
            std::abort();
        }
    }
    ~Folder() { std::filesystem::remove_all(path); }
};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::string text{data, data + size};
    try {
        static const Folder folder;
        const std::string path = folder.path + "/stamps";
        write_text(path, text);
        analysis::replay(path, {}, {});
    } catch (const std::runtime_error&) {
    }
    return 0;
}
