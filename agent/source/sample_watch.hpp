// SPDX-License-Identifier: MIT OR GPL-2.0
// Statistics of a link's latest exchanges, for the operator. No decision rests on them.
#pragma once

#include <array>
#include <bit>

#include "link/estimator.hpp"
#include "source/report.hpp"

namespace meshclock {

class SampleWatch {
public:
    void add(const Exchange& exchange, const TimeLine& estimate) {
        const double out = to_seconds(exchange.remote_received - estimate.at(exchange.sent));
        const double back = to_seconds(estimate.at(exchange.received) - exchange.remote_sent);
        latest_.offset = (out - back) / 2;
        latest_.round_trip = out + back;
        latest_.response_time = to_seconds(exchange.remote_sent - exchange.remote_received);
        latest_.count = std::min(latest_.count + 1, kWindow);
        const double interval =
            latest_.count > 1 ? estimate.period.between(sent_, exchange.sent) : 0;
        interval_ += (interval - interval_) / std::max(latest_.count - 1, 1U);
        square_ += (latest_.offset * latest_.offset - square_) / latest_.count;
        signs_ = signs_ << 1U | (latest_.offset < 0 ? 1U : 0U);
        sent_ = exchange.sent;
    }

    /// By how much the link's offset misses what the node's other sources give.
    void add_miss(double miss) {
        misses_[miss_count_++ % misses_.size()] = static_cast<float>(miss);
    }

    [[nodiscard]] SampleReport report() const {
        SampleReport report = latest_;
        if (report.count > 0) {
            const std::uint64_t pairs = (std::uint64_t{1} << (report.count - 1)) - 1;
            report.runs = 1 + static_cast<unsigned>(std::popcount((signs_ ^ signs_ >> 1U) & pairs));
            report.span = interval_ * (report.count - 1);
            report.scatter = std::sqrt(square_);
        }
        return report;
    }

    /// An asymmetry moves a link's offset by half its size. The median passes over a passing upset.
    [[nodiscard]] std::optional<double> asymmetry() const {
        if (miss_count_ < misses_.size()) {
            return std::nullopt;
        }
        auto sorted = misses_;
        std::ranges::sort(sorted);
        return 2.0 * sorted[sorted.size() / 2];
    }

private:
    static constexpr unsigned kWindow = 64;

    SampleReport latest_;
    Cycles sent_;
    double interval_ = 0;
    double square_ = 0;
    std::uint64_t signs_ = 0;  ///< The lowest bit is the latest's.
    std::array<float, 15> misses_{};
    std::size_t miss_count_ = 0;
};

}  // namespace meshclock
