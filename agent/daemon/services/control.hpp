// SPDX-License-Identifier: MIT OR GPL-2.0
// The control socket, on which root and the agent's user may change the running agent.
#pragma once

#include <functional>
#include <memory>

#include "daemon/service.hpp"
#include "daemon/services/control_request.hpp"

namespace meshclock {

/// `obey` throws to refuse. Null if there can be no socket.
std::unique_ptr<Service> start_control(const Agent& agent,
                                       std::function<ControlAnswer(const ControlRequest&)> obey);

}  // namespace meshclock
