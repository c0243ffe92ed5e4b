// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/change_tracker.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace meshclock::adaptive {
namespace {

// A round trip this many deviations below the floor is suspicious. One may be a bad stamp; a
// second soon after is a shorter path.
constexpr double kDeviationsBelow = 5;
constexpr double kTooQuickFading = 0.97;
constexpr double kTooQuickLimit = 1.3;

// A longer path looks like congestion, except that it has a floor as tight as the old one. A clear
// case shows in a short run, and a doubtful one in a long run.
constexpr std::size_t kShortRun = 6;
constexpr std::size_t kLongRun = 32;
constexpr std::size_t kLongestRun = 3 * kLongRun;
// The bank is copied only once a run looks likely to last.
constexpr std::size_t kRunBeforeCopy = 3;
// Each false alarm lengthens the short run by this; it shortens by one in so many exchanges.
constexpr std::size_t kCautionPerAlarm = 8;
constexpr std::size_t kCautionFading = 512;

// A path that was seen for fewer exchanges may have been congestion, and is no measure for the
// next.
constexpr std::size_t kPathIsKnown = 128;
constexpr std::size_t kLongestCongestion = 256;

// About three impossible exchanges close together are a jump, so none is locked out.
constexpr double kImpossibleFading = 0.85;
constexpr double kImpossibleLimit = 2.5;
// A second jump within this many exchanges is a change of rate.
constexpr unsigned kJumpIsRecent = 16;

constexpr std::size_t kFirstSymmetryCheck = 16;
constexpr std::size_t kLastSymmetryCheck = 512;

double floor_of(const FilterBank& bank) {
    return dot(bank.best().belief().mean, kRoundTripFloor);
}

/// The shortest of some round trips, and how far above it the upper quartile lies.
std::pair<double, double> least_and_spread(std::span<const Step> steps) {
    std::vector<double> trips;
    for (const Step& step : steps) {
        trips.push_back(step.round_trip);
    }
    std::sort(trips.begin(), trips.end());
    return {trips.front(), trips[trips.size() * 3 / 4] - trips.front()};
}

}  // namespace

bool ChangeTracker::add(FilterBank& bank, const Step& step, bool alike) {
    ++since_shift_;
    if (++exchanges_ % kCautionFading == 0 && caution_ > 0) {
        --caution_;
    }
    const double too_quick = too_quick_;
    const bool shifted = check_shift_down(bank, step) || check_shift_up(bank, step, alike);
    const bool possible = bank.add(step, alike);
    note_absence(step);
    const bool jumped = check_jump(bank, step, !possible && !shifted && too_quick_ <= too_quick);
    check_symmetry(bank);
    return shifted || jumped;
}

bool ChangeTracker::check_shift_down(FilterBank& bank, const Step& step) {
    const ShapeFilter& best = bank.best();
    const double deviation = std::sqrt(std::max(best.belief().variance_of(kRoundTripFloor), 0.0) +
                                       best.blur() * best.blur()) +
                             1e-9;
    const bool below = step.round_trip < floor_of(bank) - kDeviationsBelow * deviation;
    too_quick_ = too_quick_ * kTooQuickFading + (below ? 1 : 0);

    const bool at_home =
        below && home_ &&
        std::abs(step.round_trip - home_->floor - home_->scale) < 2 * home_->scale &&
        floor_of(bank) > home_->floor + home_->scale / 2;
    if (!at_home && too_quick_ < kTooQuickLimit) {
        return false;
    }
    if (home_ && since_shift_ < kLongRun) {
        caution_ = std::min(caution_ + kCautionPerAlarm, kLongRun - kShortRun);
    }
    const double change = floor_of(bank) - step.round_trip;
    if (at_home) {
        return_home(bank, *home_);
    } else if (floors_equal_ && since_shift_ < kPathIsKnown) {
        bank.reset_floors(step.round_trip, change);
        bank.doubt_offset(change);
        forget_suspicions();
    } else {
        leave_path(bank, step.round_trip);
    }
    return true;
}

bool ChangeTracker::check_shift_up(FilterBank& bank, const Step& step, bool alike) {
    if (run_.steps.empty()) {
        run_.floor = floor_of(bank);
        run_.scale = bank.best().scale();
    }
    if (step.round_trip < run_.floor + run_.scale || run_.steps.size() == kLongestRun) {
        run_ = {};
        return false;
    }
    if (!run_.before && (run_.steps.size() + 1 == kRunBeforeCopy ||
                         step.round_trip > run_.floor + 4 * run_.scale)) {
        run_.before = bank;
        run_.kept_at = run_.steps.size();
    }
    run_.steps.push_back(step);
    const std::optional<std::size_t> start = start_of_new_floor();
    if (!start || !run_.before) {
        return false;
    }

    // Go back, and take the run again knowing where the path changed.
    bank = *run_.before;
    const std::vector<Step> steps = run_.steps;
    const double round_trip = least_and_spread(std::span(steps).subspan(*start)).first;
    std::size_t next = run_.kept_at;
    for (; next < *start; ++next) {
        bank.add(steps[next], alike);
    }
    leave_path(bank, round_trip);
    // The first exchange that the filters take sets the new floors, so it must be the quickest. One
    // that had queued would set a floor too high, and the offset would be blamed for the next.
    for (bool found = false; next + 1 < steps.size(); ++next) {
        found = found || steps[next].round_trip <= round_trip;
        if (found) {
            bank.add(steps[next], alike);
        } else {
            bank.coast(steps[next]);
        }
        note_absence(steps[next]);
    }
    return true;
}

std::optional<std::size_t> ChangeTracker::start_of_new_floor() const {
    for (const std::size_t length : {kShortRun + caution_, kLongRun, kLongestRun}) {
        if (run_.steps.size() < length) {
            break;
        }
        const auto [least, spread] = least_and_spread(std::span(run_.steps).last(length));
        const double gap = least - run_.floor;
        const bool as_tight = spread < 2 * run_.scale;
        const bool shifted = length < kLongRun
                                 ? as_tight && gap > 4 * run_.scale
                                 : gap > spread * (as_tight || length == kLongestRun ? 0.7 : 3);
        if (shifted) {
            std::size_t start = run_.steps.size() - length;
            while (start > 0 && run_.steps[start - 1].round_trip > least - gap / 2) {
                --start;
            }
            return start;
        }
    }
    return std::nullopt;
}

void ChangeTracker::return_home(FilterBank& bank, const HomePath& home) {
    if (departure_) {
        // It was congestion, and what the filters learnt from it is better forgotten.
        bank = departure_->bank;
        bank.coast(departure_->since);
        departure_.reset();
    } else {
        bank.reset_floors(home.floor, home.scale / 4);
    }
    floors_equal_ = true;
    forget_suspicions();
}

void ChangeTracker::leave_path(FilterBank& bank, double round_trip) {
    if (floors_equal_ && (!home_ || floor_of(bank) < home_->floor + home_->scale / 2)) {
        home_ = {floor_of(bank), bank.best().scale()};
        departure_ = {bank, {}};
    }
    floors_equal_ = false;
    bank.shift_floors(round_trip - floor_of(bank));
    forget_suspicions();
    since_shift_ = 0;
}

void ChangeTracker::note_absence(const Step& step) {
    if (departure_ && ++departure_->exchanges < kLongestCongestion) {
        departure_->since.elapsed += step.elapsed;
        departure_->since.drift += step.drift;
    } else {
        departure_.reset();
    }
}

void ChangeTracker::forget_suspicions() {
    too_quick_ = impossible_ = 0;
    run_ = {};
}

bool ChangeTracker::check_jump(FilterBank& bank, const Step& step, bool impossible) {
    if (since_jump_ && ++exchanges_since_jump_ <= kJumpIsRecent) {
        *since_jump_ += std::abs(step.elapsed);
    } else {
        since_jump_.reset();
    }
    impossible_ = impossible_ * kImpossibleFading + (impossible ? 1 : 0);
    if (impossible_ < kImpossibleLimit) {
        return false;
    }
    // While a new path's floors settle, only a miss that no delay could explain is a jump.
    const double miss = std::abs(bank.best().belief().mean[kOffset]);
    if (!floors_equal_ && since_shift_ < kLongRun && miss < step.round_trip / 2) {
        return false;
    }
    bank.restart_offset(step, since_jump_ > 0.0 ? std::min(miss / *since_jump_, 0.1) : 0);
    since_jump_ = 0;
    exchanges_since_jump_ = 0;
    forget_suspicions();
    return true;
}

// Unless the new path is plainly lopsided against the old, assuming equal floors again stops the
// errors of successive changes from adding up.
void ChangeTracker::check_symmetry(FilterBank& bank) {
    if (floors_equal_ || !home_ || since_shift_ < kFirstSymmetryCheck ||
        since_shift_ > kLastSymmetryCheck || !std::has_single_bit(since_shift_)) {
        return;
    }
    const Belief& belief = bank.best().belief();
    const double asymmetry = dot(belief.mean, kAsymmetry);
    const bool back_home = std::abs(floor_of(bank) - home_->floor) < home_->scale / 2;
    const bool impossible = std::abs(asymmetry) > floor_of(bank) / 2 + bank.best().scale();
    if (back_home || impossible || asymmetry * asymmetry < 9 * belief.variance_of(kAsymmetry)) {
        bank.equalise_floors();
        floors_equal_ = true;
    }
}

}  // namespace meshclock::adaptive
