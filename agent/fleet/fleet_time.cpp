// SPDX-License-Identifier: MIT OR GPL-2.0
// How every node, anchor or not, turns its peers' news into a bound on fleet time.
#include "fleet/fleet_time.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// An age that is passed on only grows, whichever of two counters is the faster.
constexpr double kAgeMargin = 1 + kUnleasedDrift;
// Two bounds are compared by their widths this many seconds on, when the next news is due.
constexpr double kLookAhead = 1;

}  // namespace

FleetTime::FleetTime(const NodeConfig& config, const RandomBits& random, AnchorSet set, Cycles now)
    : config_(&config),
      random_(&random),
      set_(set),
      withheld_until_(now),
      last_active_(now),
      last_joined_(now),
      strandings_(set.size) {
    enter(0, now);
}

/// Long enough to hear from every peer.
double FleetTime::settling() const {
    return lease() / kPollsPerLease;
}

void FleetTime::enter(std::uint32_t beginning, Cycles now) {
    drop_clock(now);
    beginning_ = beginning;
    entered_ = now;
    began_after_.reset();
    held_.reset();
    views_.assign(set_.size, {*config_, from_seconds(settling())});
}

void FleetTime::resume(std::uint64_t id, const LeasedBound& time) {
    beginning_ = static_cast<std::uint32_t>(id);
    held_ = time;
}

void FleetTime::distrust_counter(Cycles now) {
    enter(0, now);
    last_active_ = last_joined_ = now;
    withheld_until_ = config_->nominal_period.after(now, settling());
}

/// Whether to leave our fleet id for a peer's. One that a majority keeps up is never left.
bool FleetTime::is_better(const ntp::FleetField& field, const std::optional<LeasedBound>& theirs,
                          std::optional<Cycles> began, Cycles now) const {
    if (!field.has_begun() || is_leased(now)) {
        return false;
    }
    if (!theirs) {
        // It has only just begun, and needs a majority of the anchors to join.
        return set_.own && field.anchor && began > last_joined_ && (stranded_ || beginning_ == 0);
    }
    if (!held_) {
        return beginning_ == 0 || field.time->leased;
    }
    return theirs->at(now).half_width() < held_->at(now).half_width();
}

/// A counter that fails makes every anchor seem to have moved.
bool FleetTime::has_counter_failed(Cycles now) const {
    const std::size_t contradicted = std::ranges::count_if(views_, &AnchorView::is_contradicted);
    const auto is_sound = [&](const AnchorView& view) {
        return !view.is_contradicted() && view.confirmed() &&
               since(*view.confirmed(), now) < settling() / 2;
    };
    return contradicted >= set_.majority() ||
           (contradicted > 0 && std::ranges::none_of(views_, is_sound));
}

void FleetTime::on_news(const ntp::FleetField& field, RoundTrip trip, Cycles now) {
    const Period nominal = config_->nominal_period;
    if (field.anchor && *field.anchor < set_.size) {
        strandings_[*field.anchor] = field.stranded ? std::optional{now} : std::nullopt;
    }
    std::optional<LeasedBound> theirs;
    if (const auto& time = field.time) {
        const Timestamp latest =
            LeasedBound::unleased(trip.sent, {time->latest, time->latest}, nominal)
                .at(trip.received)
                .latest;
        theirs = LeasedBound::unleased(trip.received, {std::min(time->earliest, latest), latest},
                                       nominal);
    }
    const std::optional<Cycles> began =
        field.age ? std::optional{nominal.after(trip.sent, -kAgeMargin * to_seconds(*field.age))}
                  : std::nullopt;
    if (field.id != id() && is_better(field, theirs, began, now)) {
        enter(static_cast<std::uint32_t>(field.id), now);
    }
    if (field.id != id() || beginning_ == 0) {
        return;
    }
    began_after_ = std::max(began_after_, began);
    for (std::size_t i = 0; i < set_.size; ++i) {
        if (i != set_.own || !clock_ || field.anchors[i].incarnation != clock_->incarnation()) {
            views_[i].add(field.anchors[i], trip, i == field.anchor);
        }
    }
    if (has_counter_failed(now)) {
        return distrust_counter(now);
    }
    if (theirs && !is_leased(now) && (!held_ || held_->at(now).overlaps(theirs->at(now)))) {
        consider(*theirs, now);
    }
}

std::optional<LeasedBound> FleetTime::clock_of(std::size_t anchor, Cycles now) const {
    return anchor == set_.own && active_ ? clock_->bound_at(now) : views_[anchor].clock_at(now);
}

void FleetTime::update(Cycles now, const std::optional<TimeLine>& utc) {
    if (set_.own) {
        keep_clock(now, utc);
    }
    take_median(now);
}

// The bound is leased only as long as all of its majority are, so a lease that is running out is
// left out if it can be.
void FleetTime::take_median(Cycles now) {
    std::vector<LeasedBound> clocks;
    for (std::size_t i = 0; i < set_.size; ++i) {
        if (const auto clock = clock_of(i, now)) {
            clocks.push_back(*clock);
        }
    }
    const auto ending = std::partition(clocks.begin(), clocks.end(), [&](const LeasedBound& clock) {
        return since(now, clock.until) > 2 * settling();
    });
    std::optional<LeasedBound> median = median_of({clocks.begin(), ending}, set_.size);
    median = median ? median : median_of(clocks, set_.size);
    if (median && held_ && !held_->at(now).overlaps(median->bound.interval)) {
        distrust_counter(now);
    } else if (median) {
        consider(*median, now);
    }
}

// Two bounds cannot be intersected: each end ages by the anchors behind it, and inside those ends
// the median may move at another anchor's rate.
void FleetTime::consider(const LeasedBound& other, Cycles now) {
    const Cycles soon = config_->nominal_period.after(now, kLookAhead);
    if (!held_ || other.at(soon).half_width() < held_->at(soon).half_width() ||
        (other.until > held_->until && other.leased_at(now) &&
         since(now, held_->until) < 2 * settling())) {
        held_ = other;
    }
}

std::optional<LeasedBound> FleetTime::time_at(Cycles now) const {
    return held_ && now >= withheld_until_ ? std::optional{held_->aged_to(now)} : std::nullopt;
}

ntp::FleetField FleetTime::field(Cycles received, Cycles sent) const {
    ntp::FleetField field{.id = id(),
                          .anchor = set_.own,
                          .stranded = stranded_,
                          .anchors = std::vector<ntp::AnchorNews>(set_.size)};
    if (sent < withheld_until_) {
        field.id -= beginning_;
        return field;
    }
    if (began_after_) {
        field.age = from_seconds(since(*began_after_, sent)) + 1ns;
    }
    if (held_) {
        field.time = {held_->at(sent).earliest,
                      held_->at(std::max(received, held_->bound.anchor)).latest, is_leased(sent)};
    }
    for (std::size_t i = 0; i < set_.size; ++i) {
        field.anchors[i] = i == set_.own && active_
                               ? clock_->news(received, sent)
                               : views_[i].news(received, sent).value_or(ntp::AnchorNews{});
    }
    return field;
}

FleetReport FleetTime::report(Cycles now) const {
    using enum AnchorRole;
    FleetReport report{set_.hash, time_at(now).has_value(),
                       !set_.own          ? none
                       : active_          ? active
                       : rivalled_        ? rivalled
                       : is_hopeless(now) ? waiting
                                          : silent};
    for (std::size_t i = 0; i < set_.size; ++i) {
        const auto clock = clock_of(i, now);
        report.heard.push_back(clock && since(now, clock->until) > lease() / 2);
    }
    return report;
}

}  // namespace meshclock
