// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/startup.hpp"

#include <fmt/format.h>

#include <array>
#include <climits>

#include "daemon/log.hpp"
#include "host/process/run_folder.hpp"

namespace meshclock {

meshclock_counter choose_counter(const Settings& settings) {
    if (settings.counter == MESHCLOCK_COUNTER_MONOTONIC_RAW) {
        return MESHCLOCK_COUNTER_MONOTONIC_RAW;
    }
    if (settings.counter.value_or(kCpuCounter) != kCpuCounter) {
        throw std::runtime_error(fmt::format(
            "cannot count with {}: this processor has no such counter; use --counter auto",
            name_of(*settings.counter)));
    }
    const auto obstacle = cpu_counter_obstacle();
    if (!obstacle) {
        return kCpuCounter;
    }
    if (settings.counter) {
        throw std::runtime_error(fmt::format("cannot count with {}: {}; use --counter auto",
                                             kCpuCounterTitle, *obstacle));
    }
    log_fallback(fmt::format("counting with CLOCK_MONOTONIC_RAW, not {}", kCpuCounterTitle),
                 *obstacle);
    return MESHCLOCK_COUNTER_MONOTONIC_RAW;
}

NodeConfig node_config(const Settings& settings, const Counter& counter) {
    NodeConfig config = settings.node;
    // A day early, since the clock of the host that built this may have been a little wrong.
    constexpr Timestamp kBuilt{std::chrono::seconds{
#include "build_time.inc"
    }};
    config.policy.floor = std::max(config.policy.floor, kBuilt - 24h);
    config.counter = counter.kind();
    config.nominal_period = counter.nominal_period();
    if (!settings.anchors.present.empty()) {
        config.anchor_lease = settings.anchors.lease;
    }
    const ClockPair pair = counter.pair_with(CLOCK_REALTIME);
    config.system_clock = {pair.middle(), pair.time, config.nominal_period};
    std::array<char, HOST_NAME_MAX + 1> name{};
    gethostname(name.data(), HOST_NAME_MAX);
    config.name = name.data();
    return config;
}

ServoConfig servo_config(const Settings& settings) {
    ServoConfig config = settings.servo;
    config.interval = settings.node.poll.value_or(config.interval);
    return config;
}

std::unique_ptr<StampLogQueue> open_stamp_log(const Settings& settings, const Counter& counter) {
    if (settings.stamp_log.empty()) {
        return nullptr;
    }
    const std::string path = settings.stamp_log.starts_with('/')
                                 ? settings.stamp_log
                                 : settings.state_dir + '/' + settings.stamp_log;
    // If that fails, so does the first row, which says so.
    create_folder(path.substr(0, path.rfind('/') + 1));
    const auto file = std::make_shared<StampLogFile>(
        path, counter.nominal_period(), settings.node.estimator, settings.stamp_log_limits);
    return std::make_unique<StampLogQueue>([file](const stamp_log::Entry& row) {
        if (const auto news = file->append(row)) {
            log_warning(*news);
        }
    });
}

std::unique_ptr<Steering> open_steering(const Settings& settings, Counter& counter) {
    return settings.steer ? std::make_unique<Steering>(servo_config(settings), counter,
                                                       StartUpMark{settings.run_dir})
                          : nullptr;
}

std::unique_ptr<LocalSocket> open_status_socket(const Settings& settings) {
    try {
        return std::make_unique<LocalSocket>(settings.run_dir, kStatusSocket, log_warning);
    } catch (const SystemError& error) {
        log_fallback("running without a status socket", error.what());
        return nullptr;
    }
}

}  // namespace meshclock
