// SPDX-License-Identifier: MIT OR GPL-2.0
// Opens what the host offers. What is optional and missing costs one log line; the rest throws.
#pragma once

#include <memory>

#include "config/settings.hpp"
#include "daemon/steering.hpp"
#include "host/net/local_socket.hpp"
#include "host/stamp/stamp_log_queue.hpp"
#include "node/node.hpp"

namespace meshclock {

meshclock_counter choose_counter(const Settings& settings);
NodeConfig node_config(const Settings& settings, const Counter& counter);
ServoConfig servo_config(const Settings& settings);

// These three may give null.
std::unique_ptr<StampLogQueue> open_stamp_log(const Settings& settings, const Counter& counter);
std::unique_ptr<Steering> open_steering(const Settings& settings, Counter& counter);
std::unique_ptr<LocalSocket> open_status_socket(const Settings& settings);

}  // namespace meshclock
