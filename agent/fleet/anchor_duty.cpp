// SPDX-License-Identifier: MIT OR GPL-2.0
// When an anchor may start its clock, and when the anchors begin a new fleet time.
#include <algorithm>
#include <utility>

#include "fleet/fleet_time.hpp"

namespace meshclock {
namespace {

// An anchor that would have to be silent for more leases than this would rather begin anew.
constexpr double kLongestSilence = 4;
// Without UTC, fleet time begins from the system clock after this share of a lease.
constexpr double kPatienceForUtc = 0.5;

TimeLine middle_of(const LeasedBound& clock) {
    const auto& [anchor, interval, periods] = clock.bound;
    return {anchor, interval.middle(), {(periods.min.seconds + periods.max.seconds) / 2}};
}

/// How long fleet time would take to reach the middle of a bound on it, at the spare rate alone.
double silence_for(const Interval& bound) {
    return (bound.half_width() + 1e-9) / kSpareRate;
}

}  // namespace

void FleetTime::set_place(std::optional<std::size_t> own, Cycles now) {
    if (own != set_.own) {
        drop_clock(now);
        last_active_ = last_joined_ = now;
        stranded_ = rivalled_ = false;
    }
    set_.own = own;
    set_.placed = true;
}

void FleetTime::resume_clock(std::uint64_t id, const TimeLine& line) {
    if (set_.own && (beginning_ == 0 || id == this->id())) {
        beginning_ = static_cast<std::uint32_t>(id);
        start_clock(line, line.anchor);
        clock_->hold_rate();
    }
}

void FleetTime::start_clock(TimeLine line, Cycles silent_until) {
    clock_.emplace(*config_, lease(), line, (*random_)() | 1U);
    silent_until_ = silent_until;
    last_joined_ = line.anchor;
    active_ = silent_until <= line.anchor;
    rivalled_ = false;
}

void FleetTime::drop_clock(Cycles now) {
    last_active_ = std::exchange(active_, false) ? now : last_active_;
    clock_.reset();
}

Cycles FleetTime::old_leases_end() const {
    return config_->nominal_period.after(last_active_, lease() * (1 + kUnleasedDrift));
}

bool FleetTime::is_hopeless(Cycles now) const {
    const bool joining = clock_ && !active_;
    return !is_leased(now) && !joining &&
           (!held_ || silence_for(held_->at(now)) > kLongestSilence * lease());
}

/// Without UTC, the anchors keep together by following the first of them.
std::optional<TimeLine> FleetTime::goal_at(Cycles now, const std::optional<TimeLine>& utc) const {
    for (std::size_t i = 0; !utc && i < set_.own; ++i) {
        if (const auto clock = clock_of(i, now)) {
            return middle_of(*clock);
        }
    }
    return utc;
}

/// Where a new fleet time would begin: inside what is known of the old one, for the sake of
/// programs that take no notice of the id.
std::optional<TimeLine> FleetTime::first_time(Cycles now,
                                              const std::optional<TimeLine>& utc) const {
    const bool by_system = since(last_active_, now) > kPatienceForUtc * lease() &&
                           config_->system_clock.at(now) >= config_->policy.floor;
    const bool by_utc = utc && utc->at(now) >= kEarliestCredible;
    if (!by_utc && !by_system) {
        return std::nullopt;
    }
    const TimeLine line = by_utc ? *utc : config_->system_clock;
    const Interval old = held_ ? held_->at(now) : Interval{line.at(now), line.at(now)};
    return TimeLine{now, std::clamp(line.at(now), old.earliest, old.latest), line.period};
}

/// The first of a majority that are stranded does so.
bool FleetTime::should_begin(Cycles now) const {
    std::size_t stranded = 1;
    for (std::size_t i = 0; i < set_.size; ++i) {
        if (i != set_.own && strandings_[i] && since(*strandings_[i], now) < 2 * settling()) {
            if (i < set_.own) {
                return false;
            }
            ++stranded;
        }
    }
    return stranded >= set_.majority();
}

void FleetTime::keep_clock(Cycles now, const std::optional<TimeLine>& utc) {
    const auto other = views_[set_.own.value_or(0)].clock_at(now);
    if (other && other->until > old_leases_end()) {
        drop_clock(now);
        last_active_ = last_joined_ = now;
        rivalled_ = true;
    }
    if (beginning_ != 0 && !held_ && since(entered_, now) > 4 * settling()) {
        enter(0, now);  // No majority has joined.
        last_joined_ = now;
    }

    const bool on_trial = beginning_ != 0 && !held_;
    const std::optional<TimeLine> first = first_time(now, utc);
    stranded_ = first && !on_trial && is_hopeless(now) && since(last_active_, now) > settling();
    if (stranded_ && should_begin(now)) {
        enter(static_cast<std::uint32_t>((*random_)()) | 1U, now);
        began_after_ = now;
        stranded_ = false;
        return start_clock(*first, now);
    }

    const std::optional<TimeLine> goal = goal_at(now, utc);
    const auto start_in = [&](const LeasedBound& bound, double silence) {
        const TimeLine middle = middle_of(bound);
        start_clock({now, middle.time, goal.value_or(middle).period},
                    config_->nominal_period.after(now, silence));
    };
    if (clock_) {
        clock_->steer(now, goal);
        active_ = now >= silent_until_;
    } else if (began_after_ > last_joined_) {
        // No bound anywhere rests on this anchor, so any time will do. Another anchor's is best.
        for (std::size_t i = 0; i < set_.size && !clock_; ++i) {
            if (const auto clock = clock_of(i, now)) {
                start_in(*clock, 0);
            }
        }
    } else if (held_ && now >= old_leases_end() && !is_hopeless(now)) {
        // The restart rule.
        start_in(held_->aged_to(now), silence_for(held_->at(now)));
    }
}

}  // namespace meshclock
