// SPDX-License-Identifier: MIT OR GPL-2.0
// Every file that an operator names is read through here, so all have limits and the same messages.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>

#include "host/process/descriptor.hpp"

namespace meshclock {

/// What a file is expected to be.
struct FileKind {
    enum class From {
        regular_file,  ///< A pipe or a device might be waited on for ever.
        any_file,
        any_file_or_stdin,  ///< Which is named "-".
    };

    std::string_view noun;  ///< "a scenario", for example.
    std::size_t mebibytes;  ///< The most that is held in memory at once.
    From from;
    std::string_view cure = "check the path";  ///< For a file that cannot be read.

    [[nodiscard]] constexpr std::size_t max_bytes() const { return mebibytes << 20U; }
};

/// The file can be read, but is not of its kind. The text starts with its name.
struct UnfitFile : std::runtime_error {
    using runtime_error::runtime_error;
};

/// Everything here throws SystemError if the file cannot be read, and else UnfitFile.
class InputFile {
public:
    InputFile(std::string path, const FileKind& kind);

    [[nodiscard]] const FileKind& kind() const { return kind_; }
    [[nodiscard]] const struct stat& status() const { return status_; }

    /// Appends the next block to `bytes`. Returns false at the end.
    bool read_block(std::string& bytes);

    /// `held` bytes of other files count towards the limit too.
    std::string read_all(std::size_t held = 0);

private:
    [[noreturn]] void fail() const;
    void check_size(std::size_t size, std::size_t held) const;

    std::string path_;
    FileKind kind_;
    Descriptor file_;
    struct stat status_ {};
};

}  // namespace meshclock
