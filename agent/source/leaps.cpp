// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/leaps.hpp"

#include <fmt/format.h>

#include <utility>

#include "source/link_feed.hpp"

namespace meshclock {
namespace {

using std::chrono::abs;

// The longest smear in common use, chrony's, starts at the leap and lasts 17 hours and a half.
constexpr Duration kAftermath = 18h;
// Whatever its shape, a smear is never further than this from UTC.
constexpr Duration kSmearDoubt = 1s;
// For the error of our own estimate.
constexpr Duration kLeastMargin = 5ms;

/// The next end of June or December. UTC has never leapt at another time, and some servers go on
/// announcing a leap for weeks after it.
Timestamp next_occasion(Timestamp utc) {
    using namespace std::chrono;
    const year_month_day today{floor<days>(utc)};
    const year_month next =
        today.month() < July ? today.year() / July : (today.year() + years{1}) / January;
    return sys_days{next / 1};
}

std::optional<Leap> announcement(Timestamp utc, std::uint8_t indicator) {
    if ((indicator != 1 && indicator != 2) || next_occasion(utc) - utc > 24h) {
        return std::nullopt;
    }
    return Leap{next_occasion(utc), indicator == 1 ? 1 : -1};
}

void note(LeapBallot& ballot, Timestamp utc, std::uint8_t indicator) {
    ballot.votes = true;
    ballot.announces = announcement(utc, indicator);
    if (ballot.announces) {
        ballot.announced = ballot.announces;
    }
}

bool is_near(const std::optional<Leap>& leap, Timestamp utc) {
    return leap && utc >= leap->midnight - Leap::kHalfSmear && utc < leap->midnight + kAftermath;
}

std::string describe(const Leap& leap) {
    return fmt::format("a leap second to be {} at the end of {} UTC",
                       leap.seconds > 0 ? "inserted" : "deleted", format_date(leap.midnight - 1s));
}

/// A source that smears a leap never announces it, so the smear is its vote.
std::optional<Leap> vote_of(const LeapBallot& ballot) {
    return ballot.smears ? ballot.silent_on : ballot.announces;
}

std::optional<Leap> majority_of(std::span<const LeapBallot* const> voters) {
    const auto turnout = std::ranges::count(voters, true, &LeapBallot::votes);
    for (const LeapBallot* voter : voters) {
        const auto agrees = [&](const LeapBallot* any) { return vote_of(*any) == vote_of(*voter); };
        if (vote_of(*voter) && 2 * std::ranges::count_if(voters, agrees) > turnout) {
            return vote_of(*voter);
        }
    }
    return std::nullopt;
}

}  // namespace

const LeapList* Leaps::list_for(Timestamp utc) const {
    const auto& list = facts_.list;
    return list && !facts_.kernel_indicator && utc < list->expiry() ? &*list : nullptr;
}

// The list is asked too, as the first replies come before the node has a time to ask it with.
std::optional<Leap> Leaps::leap_near(Timestamp utc) const {
    std::optional<Leap> leap = timescale_.leap;
    if (!is_near(leap, utc)) {
        const LeapList* list = list_for(utc);
        leap = list != nullptr ? list->next_after(utc - kAftermath) : rumour_;
    }
    return is_near(leap, utc) ? leap : std::nullopt;
}

std::optional<Timestamp> Leaps::admit_local(LeapBallot& ballot, Timestamp utc,
                                            std::uint8_t indicator) const {
    if (const auto leap = leap_near(utc); leap && leap->blurs(utc)) {
        return std::nullopt;
    }
    // Most such clocks cannot announce anything, and their silence is no vote.
    indicator = facts_.kernel_indicator.value_or(indicator);
    if (indicator != 0 || ballot.votes) {
        note(ballot, utc, indicator);
    }
    return timescale_.from_utc(utc);
}

std::optional<Leaps::TaiOffset> Leaps::tai_offset_at(Timestamp tai) const {
    const std::optional<LeapList>& list = facts_.list;
    // The list is by UTC, so the last offset only finds that to within a few seconds.
    const Timestamp rough = list ? tai - list->last_offset() : tai;
    if (const auto near = list ? list->offset_at(rough) : std::nullopt) {
        return TaiOffset{list->offset_at(tai - *near).value_or(*near), false};
    }
    if (facts_.kernel_tai) {
        return TaiOffset{*facts_.kernel_tai, false};
    }
    if (!list || rough < list->expiry() ||
        (unlisted_ && *unlisted_ > list->expiry() && rough >= *unlisted_ - 1s)) {
        return std::nullopt;
    }
    return TaiOffset{list->last_offset(), true};
}

LeapVerdict Leaps::admit(LeapBallot& ballot, std::string_view name, const ntp::Packet& reply,
                         LinkNews& news, ntp::MeshField::Solution* solution,
                         Actions& actions) const {
    Exchange& exchange = news.exchange;
    const Timestamp utc = solution != nullptr ? solution->fast : exchange.remote_received;
    const std::optional<Leap> leap = leap_near(utc);
    if (leap && leap->blurs(utc)) {
        return LeapVerdict::skip;
    }
    const std::optional<Timestamp> before = std::exchange(ballot.heard, utc);
    note(ballot, utc, reply.leap);
    // At a start in what may be a smear, silence can be judged only once the others have spoken.
    if (!before && !ours_ && !leap && !ballot.announces && list_for(utc) == nullptr &&
        next_occasion(utc) - utc < Leap::kHalfSmear) {
        return LeapVerdict::skip;
    }

    bool afresh = false;
    // A peer that is first heard after the leap has dealt with it by these same rules.
    const bool may_smear =
        leap && ballot.announced != leap &&
        (utc < leap->midnight || (leap == timescale_.leap && foreseen_ &&
                                  (solution == nullptr || ballot.silent_on == leap)));
    if (may_smear) {
        const double trip = ours_ ? ours_->period.between(exchange.sent, exchange.received) : 0;
        const Duration margin = kLeastMargin + from_seconds(trip + reply.error_limit());
        afresh = judge_silence(ballot, *leap,
                               {utc, exchange.received, margin, before.value_or(Timestamp{})});
        report(ballot, name, actions);
    } else {
        afresh = ballot.unsmeared && ballot.silent_on &&
                 utc < ballot.silent_on->midnight + Leap::kHalfSmear;
        ballot.silent_on.reset();
        ballot.smears = ballot.unsmeared = ballot.reported = false;
        ballot.doubt = {};
    }

    const auto uniform = [&](Timestamp time) {
        return leap && ballot.unsmeared ? leap->unsmeared(time) + timescale_.lead
                                        : timescale_.from_utc(time);
    };
    if (solution != nullptr) {
        const Duration shift = uniform(utc) - utc;
        for (Timestamp* time : {&solution->fast, &solution->earliest, &solution->latest}) {
            *time += shift;
        }
    } else {
        exchange.remote_received = uniform(exchange.remote_received);
        exchange.remote_sent = uniform(exchange.remote_sent);
        if (auto& previous = news.follow_up) {
            previous = {uniform(previous->remote_received), uniform(previous->remote_sent)};
        }
    }
    return afresh ? LeapVerdict::afresh : LeapVerdict::use;
}

// A source that does not announce the leap may keep UTC all the same, or follow the usual smear, or
// another. It is read in whichever of the first two ways comes nearer our own time. Returns whether
// its earlier replies were read wrongly.
bool Leaps::judge_silence(LeapBallot& ballot, const Leap& leap, const Reading& reading) const {
    const Timestamp plain = timescale_.from_utc(reading.utc);
    const Timestamp unsmeared = leap.unsmeared(reading.utc) + timescale_.lead;
    const Timestamp ours = ours_ ? ours_->at(reading.at) : plain;
    const Duration gap = abs(unsmeared - plain);
    const LeapBallot before = ballot;

    ballot.silent_on = leap;
    ballot.unsmeared = abs(unsmeared - ours) < abs(plain - ours);
    if (ours_ && reading.utc < leap.midnight) {
        ballot.smears = (ours - plain) * leap.seconds > reading.margin;
    }
    const bool believed = leap == timescale_.leap || list_for(reading.utc) != nullptr;
    const bool cleared =
        ours_ && !believed && !ballot.smears && !ballot.unsmeared && gap > 4 * reading.margin;
    ballot.doubt = cleared ? Duration{} : kSmearDoubt;
    const Duration previous_gap =
        leap.unsmeared(reading.previous) - leap.counted_on(reading.previous);
    return abs(previous_gap) > reading.margin &&
           (ballot.unsmeared != before.unsmeared || (ballot.smears && before.doubt == Duration{}));
}

void Leaps::report(LeapBallot& ballot, std::string_view name, Actions& actions) const {
    if (ballot.reported || !ours_ || (!ballot.smears && ballot.silent_on != timescale_.leap)) {
        return;
    }
    ballot.reported = true;
    actions.notices.push_back(
        {Notice::Level::warning,
         fmt::format("{} does not announce the leap second, and {} it: {}", name,
                     ballot.smears ? "smears" : "may smear",
                     rumour_ ? "smeared and unsmeared sources are mixed, and only those that "
                               "announce it are followed"
                             : "until that is over, its time is trusted only to a second")});
}

void Leaps::review(std::span<const LeapBallot* const> voters, const std::optional<TimeLine>& ours,
                   Actions& actions) {
    ours_ = ours;
    rumour_.reset();
    for (const LeapBallot* voter : voters) {
        rumour_ = voter->announces ? voter->announces : rumour_;
    }
    if (rumour_ && facts_.list && unlisted_.value_or(Timestamp{}) <= facts_.list->expiry()) {
        unlisted_ = rumour_->midnight;
    }
    if (!ours) {
        return;
    }
    auto& [lead, leap] = timescale_;
    if (leap && ours->time - lead > leap->midnight + kAftermath + 1min) {
        lead += leap->length();
        leap.reset();
    }
    // Sources withdraw their announcements as the leap passes, so by then the matter is closed.
    if (!leap || ours->time - lead < leap->midnight - 2s) {
        recall(ours->time - lead);
    }
    if (!leap || ours->time - lead < leap->midnight - 2s) {
        decide(voters, ours->time - lead, actions);
    }
    follow_tai(ours->time);
}

// An agent that starts in the second half of a smear must carry it on.
void Leaps::recall(Timestamp utc) {
    const LeapList* list = list_for(utc);
    const auto leap = list != nullptr ? list->next_after(utc - Leap::kHalfSmear) : std::nullopt;
    if (leap && leap->midnight <= utc) {
        timescale_ = {timescale_.lead - leap->length(), leap};
        foreseen_ = false;
    }
}

void Leaps::decide(std::span<const LeapBallot* const> voters, Timestamp utc, Actions& actions) {
    const LeapList* list = list_for(std::chrono::floor<std::chrono::days>(utc) + 24h);
    if (list != nullptr) {
        adopt(list->next_after(utc), "the list of leap seconds", actions);
    } else if (std::ranges::any_of(voters, &LeapBallot::votes)) {
        const std::optional<Leap> chosen = majority_of(voters);
        adopt(chosen && utc < chosen->midnight ? chosen : std::nullopt, "a majority of the sources",
              actions);
    }
    if (rumour_ && rumour_ != timescale_.leap && rumour_ != disputed_) {
        disputed_ = rumour_;
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("a source announces {}, but {} does not", describe(*rumour_),
                         list != nullptr ? "the list of leap seconds" : "a majority")});
    }
}

void Leaps::adopt(const std::optional<Leap>& leap, std::string_view by, Actions& actions) {
    if (leap == timescale_.leap) {
        return;
    }
    actions.notices.push_back(
        {Notice::Level::info,
         fmt::format("{} {} {}", by, leap ? "announces" : "no longer announces",
                     describe(leap ? *leap : *timescale_.leap))});
    timescale_.leap = leap;
    foreseen_ = true;
}

void Leaps::follow_tai(Timestamp uniform) {
    const auto& leap = timescale_.leap;
    const Duration lead = timescale_.lead_at(uniform);
    // In an inserted second this is already the next day, as `lead` is.
    const Timestamp utc = leap && timescale_.leapt_by(uniform)
                              ? std::max(uniform - lead, leap->midnight)
                              : uniform - lead;
    const Timestamp beyond = leap ? std::max(utc, leap->midnight) : utc;
    // Around a leap the kernel's offset may be of either side.
    if (facts_.kernel_tai != kernel_tai_seen_ && (!is_near(leap, utc) || !kernel_tai_seen_)) {
        kernel_tai_seen_ = facts_.kernel_tai;
        kernel_tai_lead_ = facts_.kernel_tai.value_or(0s) - lead;
    }
    const auto& list = facts_.list;
    if (const auto offset = list ? list->offset_at(utc) : std::nullopt) {
        const std::optional<Leap> next = list->next_after(beyond);
        tai_ = {*offset - lead, next ? next->midnight : list->expiry()};
    } else if (kernel_tai_seen_) {
        tai_ = {kernel_tai_lead_, next_occasion(beyond)};
    } else {
        tai_.reset();
    }
}

}  // namespace meshclock
