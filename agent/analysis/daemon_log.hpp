// SPDX-License-Identifier: MIT OR GPL-2.0
// The logs of other time daemons: chrony's measurements.log, and ntpd's and NTPsec's rawstats.
// Their local times are a clock's readings, which stand in for a counter of nanoseconds.
#pragma once

#include "analysis/recording.hpp"

namespace meshclock::analysis {

enum class DaemonLog { measurements, rawstats };

/// By the shape of the first rows.
std::optional<DaemonLog> daemon_log_in(const Rows& rows);

/// Throws, naming the log to give, if the rows are another of those daemons' logs.
void refuse_other_daemon_logs(const Rows& rows);

Recording read_daemon_log(Rows& rows, DaemonLog kind, ExchangeSink& sink);

}  // namespace meshclock::analysis
