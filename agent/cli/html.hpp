// SPDX-License-Identifier: MIT OR GPL-2.0
// What the command line's pages have in common.
#pragma once

#include <string>
#include <string_view>

namespace meshclock::cli {

/// printable() text that stays text in an element or an attribute.
std::string html_text(std::string_view text);

/// All that comes before a page's body. `style` is added to the common style sheet.
std::string page_head(std::string_view title, std::string_view style);

/// A large figure with its caption. Both are HTML.
std::string tile(std::string_view value, std::string_view what);

}  // namespace meshclock::cli
