// SPDX-License-Identifier: MIT OR GPL-2.0
// An NTP server that knows nothing of the mesh. It shares no code with the agent, so a
// mistake in the agent's wire format does not cancel out.
#pragma once

#include <cstdint>
#include <span>

#include "base/units.hpp"
#include "sim/scenario.hpp"
#include "source/actions.hpp"

namespace meshclock::sim {

/// The reply, sent at the instant of arrival. It is empty unless `request` is a client's.
Outgoing plain_reply(std::span<const std::uint8_t> request, Timestamp time, const NodeSpec& spec);

}  // namespace meshclock::sim
