// SPDX-License-Identifier: MIT OR GPL-2.0
// Tells the service manager how the agent is, by the protocol of sd_notify(3).
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// Null unless $NOTIFY_SOCKET is set.
std::unique_ptr<Service> start_notifier(const Agent& agent);

}  // namespace meshclock
