// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <span>
#include <string>
#include <string_view>

namespace meshclock {

/// Valid UTF-8 on one line, safe to show on a terminal. Each byte of a control character, of a
/// change of writing direction or of a broken sequence becomes \xNN. The rest is unchanged.
std::string printable(std::string_view text);

/// The one of `words` that `word` is a misspelling of, or nothing if none is close.
std::string_view likely_meant(std::string_view word, std::span<const std::string_view> words);

/// Three significant digits, and a unit from ns to s: "12.3 us".
std::string format_duration(double seconds);

/// The same, always with a sign: "+12.3 us".
std::string format_offset(double seconds);

}  // namespace meshclock
