// SPDX-License-Identifier: MIT OR GPL-2.0
// The monitoring part of chrony's command protocol, version 6. docs/chronyc.md says what each
// field holds here.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "daemon/services/status_document.hpp"

namespace meshclock::chrony {

/// A longer request is dropped. chronyc's longest has under 900 bytes.
constexpr std::size_t kLongestRequest = 1024;

/// Doubles are seconds, and have chrony's signs.
struct Facts {
    AgentStatus status;
    double frequency_ppm = 0;  ///< How fast the system clock would run if nothing corrected it.
    double last_offset = 0;    ///< How far the clock was ahead of its latest update.
    double rms_offset = 0;
    double update_interval = 0;
    std::uint64_t commands = 0;
    std::uint64_t commands_dropped = 0;
};

/// The protocol's number: a signed exponent of 7 bits, and then a signed coefficient of 25.
std::uint32_t to_float(double value);

/// Empty where chronyd would be silent too. It is never longer than the request.
std::vector<std::uint8_t> answer(std::span<const std::uint8_t> request, const Facts& facts);

}  // namespace meshclock::chrony
