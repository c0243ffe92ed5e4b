// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/replay.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "analysis/statistics.hpp"
#include "base/text.hpp"
#include "bound/link_bound.hpp"
#include "link/stamp_log.hpp"

namespace meshclock::analysis {
namespace {

bool same(const LinkEstimate& a, const LinkEstimate& b) {
    const auto text = [](const LinkEstimate& estimate) {
        return stamp_log::format(stamp_log::Entry{0, {{}, false, {}, estimate}});
    };
    return text(a) == text(b);
}

/// Compares one link's steps with their reference.
class ReferenceTally {
public:
    explicit ReferenceTally(const RecordedExchange& first) : first_(first) {}

    void add(const ReplayStep& step) {
        const Timestamp reference = *step.recorded.reference;
        errors_.add(to_seconds(step.time - reference));
        outside_bound_ += step.bound.contains(reference) ? 0 : 1;

        // Welford's update of the least-squares line through the reference's readings.
        const auto cycles =
            static_cast<double>(step.recorded.exchange.received - first_.exchange.received);
        const double seconds = to_seconds(reference - *first_.reference);
        const double deviation = cycles - mean_cycles_;
        ++count_;
        mean_cycles_ += deviation / count_;
        mean_seconds_ += (seconds - mean_seconds_) / count_;
        products_ += deviation * (seconds - mean_seconds_);
        squares_ += deviation * (cycles - mean_cycles_);
    }

    [[nodiscard]] ReferenceCheck result(Period estimated) const {
        ReferenceCheck check{
            {}, errors_.at(0.5), errors_.at(0.75) - errors_.at(0.25), outside_bound_};
        if (products_ > 0) {
            check.rate_error = estimated.seconds / (products_ / squares_) - 1;
        }
        return check;
    }

private:
    RecordedExchange first_;
    Quantiles errors_;
    std::size_t outside_bound_ = 0;
    double count_ = 0;
    double mean_cycles_ = 0;
    double mean_seconds_ = 0;
    double products_ = 0;
    double squares_ = 0;
};

class LinkReplay {
public:
    LinkReplay(const Stretch& stretch, std::size_t index, const ReplayOptions& options)
        : bound_(stretch.nominal, options.max_drift) {
        result_.stretch = stretch;
        result_.index = index;
        result_.estimator = options.estimator.value_or(stretch.estimator);
        comparable_ =
            stretch.from_start && result_.estimator == stretch.estimator && !options.variant;
        estimator_ = options.variant
                         ? std::make_unique<TscNtpEstimator>(stretch.nominal, *options.variant)
                         : make_estimator(result_.estimator, stretch.nominal);
    }

    /// Null if the estimator has no use for it.
    const ReplayStep* add(const RecordedExchange& recorded) {
        // As in the agent, the paper's estimator and the bound keep to our own exchanges.
        const bool own = !is_turned_round(recorded.exchange);
        if (!own && tsc_ntp() != nullptr) {
            return nullptr;
        }
        ReplayStep step;
        step.recorded = recorded;
        step.estimate = estimator_->add(recorded.exchange);
        step.time = step.estimate.line.at(recorded.exchange.received);
        if ((own || !bound_.bound()) && !bound_.add(recorded.exchange)) {
            ++result_.contradictions;
        }
        step.bound = bound_.bound()->at(recorded.exchange.received);
        if (tsc_ntp() != nullptr) {
            step.tsc_ntp = tsc_ntp()->state();
        }
        if (comparable_ && recorded.logged) {
            step.matches_log = same(step.estimate, *recorded.logged);
        }
        tally(step);
        return &result_.last;
    }

    /// Empty if the estimator could use no exchange.
    std::optional<Replay> finish() && {
        if (result_.exchanges == 0) {
            return std::nullopt;
        }
        const Period period = result_.last.estimate.line.period;
        result_.span = period.between(first_sent_, result_.last.recorded.exchange.received);
        result_.median_bound = bounds_.at(0.5);
        if (reference_) {
            result_.reference = reference_->result(period);
        }
        return std::move(result_);
    }

private:
    [[nodiscard]] const TscNtpEstimator* tsc_ntp() const {
        return dynamic_cast<const TscNtpEstimator*>(&estimator_->inner());
    }

    void tally(const ReplayStep& step) {
        if (result_.exchanges++ == 0) {
            first_sent_ = step.recorded.exchange.sent;
            if (step.recorded.reference) {
                reference_.emplace(step.recorded);
            }
        }
        result_.last = step;
        bounds_.add(step.bound.half_width());
        if (step.matches_log) {
            result_.mismatches = result_.mismatches.value_or(0) + (*step.matches_log ? 0 : 1);
        }
        if (reference_) {
            reference_->add(step);
        }
    }

    Replay result_;
    bool comparable_ = false;
    std::unique_ptr<LinkEstimator> estimator_;
    LinkBound bound_;
    Cycles first_sent_;
    Quantiles bounds_;
    std::optional<ReferenceTally> reference_;
};

class Replayer final : public ExchangeSink {
public:
    Replayer(const ReplayOptions& options, const StepObserver& observe)
        : options_(options), observe_(observe) {}

    void begin(const Stretch& stretch) override {
        open_.try_emplace(begun_, stretch, begun_, options_);
        ++begun_;
    }

    void add(std::size_t stretch, const RecordedExchange& recorded) override {
        if (const ReplayStep* step = open_.at(stretch).add(recorded); step != nullptr && observe_) {
            observe_(stretch, *step);
        }
    }

    void end(std::size_t stretch) override {
        if (std::optional<Replay> link = std::move(open_.extract(stretch).mapped()).finish()) {
            ended_.push_back(std::move(*link));
        }
    }

    std::vector<Replay> links() && {
        std::ranges::sort(ended_, {}, &Replay::index);
        return std::move(ended_);
    }

private:
    const ReplayOptions& options_;
    const StepObserver& observe_;
    std::size_t begun_ = 0;
    std::map<std::size_t, LinkReplay> open_;
    std::vector<Replay> ended_;
};

void refuse_absurd(const std::string& file, const Replay& link) {
    if (!(std::abs(link.frequency()) <= kLargestRateError)) {
        throw std::runtime_error(fmt::format(
            "{}: by {}, the local clock's rate is off by {:.3g}%, which no oscillator's is; check "
            "that the rows are of one host, and have the same units throughout",
            file, printable(link.stretch.source), link.frequency() * 100));
    }
    // It has no rate error if it stands still or runs backwards.
    if (link.reference && link.exchanges > 1 &&
        !(std::abs(link.reference->rate_error.value_or(1)) <= kLargestRateError)) {
        throw std::runtime_error(
            file +
            ": the reference does not advance with the server's times, so it is no clock's "
            "reading; check its unit, or write a header that names t1 to t4 and gives that column "
            "another name");
    }
}

}  // namespace

ReplayedRecording replay(const std::string& path, const StampFileOptions& file_options,
                         const ReplayOptions& options, const StepObserver& observe) {
    Replayer replayer{options, observe};
    Recording recording = read_recording(path, file_options, replayer);
    std::vector<Replay> links = std::move(replayer).links();
    for (const Replay& link : links) {
        // An agent's own log cannot be misread, and is replayed to see what went wrong.
        if (link.stretch.release.empty()) {
            refuse_absurd(recording.files.back(), link);
        }
    }
    return {std::move(recording), std::move(links)};
}

}  // namespace meshclock::analysis
