// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/replay_csv.hpp"

#include <fmt/format.h>

#include <cmath>
#include <cstdlib>
#include <utility>

#include "link/stamp_log.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

constexpr std::size_t kMostHeldBytes = 4U << 20U;
constexpr std::string_view kColumns =
    "link,source,counter,time_ns,period,estimated_error_ns,round_trip_ns,earliest_ns,latest_ns,"
    "naive_time_ns,reference_ns,matches_log,point_error_ns,global_period,global_error,"
    "local_period\n";

std::string csv_of(const std::optional<TscNtpState>& state) {
    if (!state) {
        return ",,,";
    }
    return fmt::format("{},{},{},{}", from_seconds(state->point_error).count(),
                       state->global_period.seconds, state->global_error,
                       state->local_period ? fmt::format("{}", state->local_period->seconds) : "");
}

std::string csv_of(const ReplayStep& step) {
    const Exchange& exchange = step.recorded.exchange;
    const Period period = step.estimate.line.period;
    const TimeLine undelayed{exchange.received, exchange.remote_sent, period};
    const Timestamp naive =
        undelayed.time - from_seconds(tsc_ntp::naive_offset(undelayed, exchange));
    return fmt::format(
        "{},{},{},{},{},{},{},{},{},{},{}", exchange.received.count, unix_ns(step.time),
        period.seconds, from_seconds(std::sqrt(step.estimate.variance)).count(),
        from_seconds(step.estimate.round_trip).count(), unix_ns(step.bound.earliest),
        unix_ns(step.bound.latest), unix_ns(naive),
        step.recorded.reference ? std::to_string(unix_ns(*step.recorded.reference)) : "",
        step.matches_log ? fmt::format("{}", *step.matches_log) : "", csv_of(step.tsc_ntp));
}

std::string temporary_folder() {
    const char* chosen = std::getenv("TMPDIR");
    return chosen != nullptr && *chosen != '\0' ? chosen : "/tmp";
}

[[noreturn]] void fail_to_spill() {
    const int error = errno;
    throw SystemError(error, "keep the rows for --csv in " + temporary_folder(),
                      "set TMPDIR to a folder with room for them");
}

std::fstream nameless_file() {
    std::string path = temporary_folder() + "/meshclock-csv-XXXXXX";
    if (!Descriptor{mkstemp(path.data())}) {
        fail_to_spill();
    }
    std::fstream file{path, std::ios::in | std::ios::out | std::ios::binary};
    unlink(path.c_str());
    return file;
}

void write_rows(std::ostream& file, std::string_view prefix, std::string_view rows) {
    while (!rows.empty()) {
        const std::string_view row = rows.substr(0, rows.find('\n') + 1);
        file << prefix << row;
        rows.remove_prefix(row.size());
    }
}

}  // namespace

void ReplayCsv::add(std::size_t stretch, const ReplayStep& step) {
    const std::string row = csv_of(step) + '\n';
    stretches_[stretch].held += row;
    if ((held_bytes_ += row.size()) > kMostHeldBytes) {
        spill();
    }
}

void ReplayCsv::spill() {
    if (!spill_.is_open()) {
        spill_ = nameless_file();
    }
    for (auto& [stretch, rows] : stretches_) {
        if (!rows.held.empty()) {
            rows.spilled.push_back({spill_.tellp(), rows.held.size()});
            spill_ << std::exchange(rows.held, {});
        }
    }
    held_bytes_ = 0;
    if (!spill_.flush()) {
        fail_to_spill();
    }
}

std::string ReplayCsv::read_back(const Piece& piece) {
    std::string rows(piece.size, '\0');
    if (!spill_.seekg(piece.start).read(rows.data(), std::ssize(rows))) {
        fail_to_spill();
    }
    return rows;
}

void ReplayCsv::write(const std::string& path, std::span<const Replay> links) {
    write_text(path, [&](std::ostream& file) {
        file << kColumns;
        for (std::size_t i = 0; i < links.size(); ++i) {
            const std::string prefix =
                fmt::format("{},{},", i, stamp_log::encode_name(links[i].stretch.source));
            const LinkRows& rows = stretches_.at(links[i].index);
            for (const Piece& piece : rows.spilled) {
                write_rows(file, prefix, read_back(piece));
            }
            write_rows(file, prefix, rows.held);
        }
    });
}

}  // namespace meshclock::cli
