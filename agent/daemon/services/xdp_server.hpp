// SPDX-License-Identifier: MIT OR GPL-2.0
// Keeps the XDP program on the interfaces of `xdp_interfaces`, and up to date.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// Null if no interface is named.
std::unique_ptr<Service> start_xdp_server(const Agent& agent);

}  // namespace meshclock
