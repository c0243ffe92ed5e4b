// SPDX-License-Identifier: MIT OR GPL-2.0
// Answers chronyc and the collectors that speak its protocol, on loopback and a Unix socket.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// Null unless the settings ask for it. A socket that cannot be had is a problem, and no error.
std::unique_ptr<Service> start_chrony_server(const Agent& agent);

}  // namespace meshclock
