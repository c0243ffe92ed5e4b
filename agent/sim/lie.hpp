// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "sim/scenario.hpp"
#include "source/actions.hpp"

namespace meshclock::sim {

/// Alters a reply that is sent at the true time `truth`, `age` seconds into the lie.
Outgoing falsified(const Outgoing& reply, const Lie& lie, Timestamp truth, double age);

}  // namespace meshclock::sim
