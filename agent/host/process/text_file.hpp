// SPDX-License-Identifier: MIT OR GPL-2.0
// Text files as editors and spreadsheets save them.
#pragma once

#include <string>

namespace meshclock {

/// `bytes` without a byte-order mark, with UTF-16 and UTF-32 turned into UTF-8, and with every line
/// ending in a line feed alone. Throws if they are not text; `name` is for that message.
std::string decode_text(const std::string& name, std::string bytes);

/// A file's decoded text. "-" is the standard input.
std::string read_text(const std::string& path);

/// Replaces what the file holds.
void write_text(const std::string& path, const std::string& text);

}  // namespace meshclock
