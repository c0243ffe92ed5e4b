// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "node/actions.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

/// Alters a reply that is sent at the true time `truth`, `age` seconds into the lie.
Outgoing falsified(const Outgoing& reply, const Lie& lie, Timestamp truth, double age);

}  // namespace meshclock::sim
