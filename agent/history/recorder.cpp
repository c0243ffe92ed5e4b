// SPDX-License-Identifier: MIT OR GPL-2.0
#include "history/recorder.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "source/report.hpp"

namespace meshclock::history {
namespace {

// The loop turns about once a second. After a longer silence, nothing is claimed for the time
// between.
constexpr Duration kLongestSilence = 5s;
// A leap second, or a slew, parts the dates from the counter by less than this.
constexpr Duration kMostMismatch = 1500ms;
constexpr double kSecondsPerEvent = 30;

bool has_time(const Sighting& sighting) {
    return sighting.status != MESHCLOCK_UNSYNCHRONIZED;
}

/// The bound and the offset are straight or convex in between, so the worst is at one end.
Span span_between(const Sighting& from, const Sighting& to, Timestamp start, Duration length) {
    Span span{start, length};
    span.fleet_bound = std::max(from.fleet_bound, to.fleet_bound);
    if (!has_time(from) || !has_time(to)) {
        span.unsynchronized = length;
        return span;
    }
    span.holdover = to.status == MESHCLOCK_HOLDOVER ? length : 0s;
    const auto offset = [](const Sighting& at) { return at.time - at.system_time; };
    const auto error = [&](const Sighting& at) { return std::chrono::abs(offset(at)) + at.bound; };
    span.offset =
        std::chrono::abs(offset(from)) > std::chrono::abs(offset(to)) ? offset(from) : offset(to);
    span.published = ErrorRecord::of(std::max(from.bound, to.bound), length);
    span.system = ErrorRecord::of(std::max(error(from), error(to)), length);
    return span;
}

std::vector<std::string> missing_from(const std::vector<std::string>& these,
                                      const std::vector<std::string>& all) {
    std::vector<std::string> missing;
    std::ranges::copy_if(all, std::back_inserter(missing), [&](const std::string& name) {
        return std::ranges::count(these, name) == 0;
    });
    return missing;
}

}  // namespace

Timestamp Recorder::date_of(const Sighting& sighting) const {
    return has_time(sighting) ? sighting.time : sighting.system_time + known_offset_;
}

void Recorder::observe(Duration elapsed, const Sighting& end, const Sighting& next) {
    const bool watched = elapsed >= 0s && elapsed <= kLongestSilence;
    // Without a time, the dates run on by the counter, whatever is done to the system clock.
    const bool steady =
        has_time(last_) && std::chrono::abs(date_of(end) - date_ - elapsed) < kMostMismatch;
    const Timestamp until = !watched || steady ? date_of(end) : date_ + elapsed;
    if (watched) {
        Span span = span_between(last_, end, date_, std::max(until - date_, Duration{}));
        span.chain = context_.chain;
        span.sources = context_.sources;
        if (open_ && open_->is_followed_by(span) && in_one_step(open_->start, span.start, kStep)) {
            open_->absorb(span);
        } else {
            close();
            open_ = std::move(span);
        }
        allowance_ =
            std::min(allowance_ + to_seconds(elapsed) / kSecondsPerEvent, kMostEventsAtOnce);
    }
    date_ = has_time(next) ? next.time : until;
    if (has_time(next)) {
        known_offset_ = next.time - next.system_time;
        redate(date_ - until);
    } else if (!lost_at_) {
        lost_at_ = date_;
    }
    if (std::exchange(last_, next).status != next.status) {
        note("status", std::string{name_of(next.status)});
    }
}

/// What was dated by guess, and has not been written yet, is moved to where it belongs.
void Recorder::redate(Duration shift) {
    const std::optional<Timestamp> since = std::exchange(lost_at_, std::nullopt);
    if (!since || !open_ || open_->unsynchronized == 0s) {
        return;
    }
    close();
    for (Entry& entry : finished) {
        auto* span = std::get_if<Span>(&entry);
        Timestamp& time = span != nullptr ? span->start : std::get<Event>(entry).time;
        time += time >= *since ? shift : 0s;
    }
}

void Recorder::set_sources(const std::vector<std::string>& names, Chain chain) {
    context_.chain = std::move(chain);
    if (names == in_use_) {
        return;
    }
    for (const auto& [verb, changed] : {std::pair{"no longer uses", missing_from(names, in_use_)},
                                        {"now uses", missing_from(in_use_, names)}}) {
        if (!changed.empty()) {
            note("selection", fmt::format("{} {}", verb, fmt::join(changed, ", ")));
        }
    }
    in_use_ = names;
    context_.sources.clear();
    for (const std::string& name : names) {
        context_.add_source(name);
    }
}

// A half of the allowance is kept for the kinds that are rare and weighty, such as a step.
void Recorder::note(std::string kind, std::string text) {
    if (allowance_ < (kind == "selection" || kind == "warning" ? kMostEventsAtOnce / 2 : 1)) {
        ++omitted_;
        return;
    }
    --allowance_;
    if (const std::size_t count = std::exchange(omitted_, 0)) {
        text += fmt::format(" ({} events before this one were not kept)", count);
    }
    finished.emplace_back(Event{date_, std::move(kind), std::move(text)});
}

void Recorder::close() {
    if (open_) {
        finished.emplace_back(std::move(*open_));
        open_.reset();
    }
}

}  // namespace meshclock::history
