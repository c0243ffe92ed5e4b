// SPDX-License-Identifier: MIT OR GPL-2.0
// Dates and times of day, in UTC.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

namespace meshclock {

/// "2010-01-01 00:00:00", with the fraction cut off.
std::string format_instant(Timestamp time);

/// "2010-01-01", and after a space or a T perhaps "00:00", "00:00:00" or "00:00:00.5". A zone may
/// follow: "Z", " UTC" or "+01:00". The years are 1970 to 2199.
std::optional<Timestamp> parse_instant(std::string_view text);

}  // namespace meshclock
