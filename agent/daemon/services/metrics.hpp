// SPDX-License-Identifier: MIT OR GPL-2.0
// The agent's status for Prometheus. docs/monitoring.md lists the metrics.
#pragma once

#include <memory>
#include <string>

#include "daemon/service.hpp"

namespace meshclock {

/// In the text format, version 0.0.4.
std::string metrics_text(const AgentStatus& status);

/// Serves them over HTTP, if the settings ask for that. Throws SystemError.
std::unique_ptr<Service> start_metrics(const Agent& agent);

}  // namespace meshclock
