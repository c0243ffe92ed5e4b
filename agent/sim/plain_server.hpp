// SPDX-License-Identifier: MIT OR GPL-2.0
// A stratum 1 NTP server that knows nothing of the mesh. It shares no code with the agent, so a
// mistake in the agent's wire format does not cancel out.
#pragma once

#include <cstdint>
#include <span>

#include "base/units.hpp"
#include "source/actions.hpp"

namespace meshclock::sim {

/// The reply, sent at the instant of arrival. It is empty unless `request` is a client's.
Outgoing plain_reply(std::span<const std::uint8_t> request, Timestamp time, double dispersion);

}  // namespace meshclock::sim
