// SPDX-License-Identifier: MIT OR GPL-2.0
// Small files, read and replaced in one piece.
#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>

namespace meshclock {

/// Up to `limit` bytes from the start of a regular file. It follows no link at the end of the path,
/// since root may be reading in a folder that others write. Throws SystemError.
std::string read_file_start(const std::string& path, std::size_t limit);

/// The same, but a file that cannot be read is empty.
std::string text_of(const std::string& path, std::size_t limit);
std::string first_line_of(const std::string& path);

bool exists(const std::string& path);

/// After a failure, a crash or a power cut, the file is the old one or the new one, whole. It waits
/// for the disk. Throws SystemError.
void replace_file(const std::string& path, std::string_view bytes, mode_t mode);

}  // namespace meshclock
