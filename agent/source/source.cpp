// SPDX-License-Identifier: MIT OR GPL-2.0
// How a source is polled, and what is told of it.
#include "source/source.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace meshclock {
namespace {

constexpr double kLeastFreshSeconds = 5;
// Anyone can reflect a request, so a source that seems to be this agent is asked again.
constexpr double kSelfPollSeconds = 256;
// Twice in this many polls, a server is asked for an interleaved reply, to learn whether its true
// departures are worth asking for always. The first request makes it note one; the second gets it.
constexpr std::uint64_t kProbeEvery = 64;
// A request names an old reply at most this often, as RFC 9769 advises.
constexpr unsigned kInterleavedRetries = 4;
constexpr double kPollsBetweenComplaints = 64;
// Of what `bound_target` leaves for drift. The rest is for a slow reply, and an estimate off
// centre.
constexpr double kShareOfRoom = 0.75;
// Beyond this share of the solution, too little else is left to check a link against.
constexpr double kMostWeightToCheck = 0.9;

}  // namespace

Source::Source(const Self& self, SourceId id, std::uint64_t key, SourceSpec spec)
    : self_(&self),
      id_(id),
      spec_(std::move(spec)),
      guard_(spec_.kind, spec_.auth),
      interval_(spec_, self.config.poll_for(spec_.kind)),
      link_(self, spec_),
      bound_(self.config.nominal_period, self.config.max_drift, self.tolerance),
      measured_{.key = key,
                .kind = spec_.kind,
                .prefer = spec_.options.prefer,
                .named_server = spec_.kind == SourceKind::server && !spec_.options.pool} {}

double Source::interval() const {
    return std::max(interval_.seconds(),
                    fault_ && fault_->reason == Reason::self ? kSelfPollSeconds : 0);
}

bool Source::is_disabled() const {
    return std::ranges::any_of(self_->config.disabled, [this](const std::string& word) {
        return names_source(word, name(), address());
    });
}

void Source::set_poll() {
    interval_.set(spec_, self_->config.poll_for(kind()));
    aim_at_target();
}

// Polling only makes the drift smaller, so a source that cannot meet the target is left alone.
void Source::aim_at_target() {
    const std::optional<Duration>& target = self_->config.bound_target;
    const double room = target && measured_.replies > 0 && !spec_.options.noselect
                            ? to_seconds(*target) - parts_.fresh()
                            : 0;
    const Cycles later = self_->config.nominal_period.after(measured_.bound.anchor, 1);
    interval_.need(room > 0 ? kShareOfRoom * room / parts_at(later).drift : INFINITY);
}

BoundParts Source::parts_at(Cycles now) const {
    BoundParts parts = parts_;
    parts.drift =
        std::max(measured_.bound.at(now).half_width() - measured_.bound.interval.half_width(), 0.0);
    return parts;
}

bool Source::on_poll(Cycles now) {
    note_delay(now);
    last_poll_ = now;
    ++sent_;
    // A firewall may pass only the usual port.
    if (port_ = link_.choose_port(); port_ == 0) {
        reach_ = static_cast<std::uint8_t>(reach_ << 1U);
        unanswered_ = std::min(unanswered_ + 1, kMissedPollsLimit + 1);
    }
    return interval_.on_poll();
}

void Source::note_delay(Cycles now) {
    overslept_ = std::max(overslept_, self_->config.nominal_period.between(due, now));
}

ntp::Packet Source::make_request(std::uint64_t cookie, std::uint64_t ticket, Cycles now) {
    ntp::Packet request;
    request.version = spec_.options.version;
    request.poll = static_cast<std::int8_t>(std::lround(std::log2(interval())));
    request.transmit = {cookie};
    const std::uint64_t phase = received_ % kProbeEvery;
    if (last_receive_.bits != 0 && unanswered_ <= kInterleavedRetries &&
        (link_.awaits_follow_ups() || phase == 1 || phase == 2)) {
        request.origin = last_receive_;
        request.receive = {~cookie};
    }
    requests_.add({request, ticket, {now, StampSource::user}, port_});
    if (kind() == SourceKind::peer) {
        request.mesh.emplace().incarnation = self_->incarnation;
        // Or two nodes that had adopted each other would never part. And only the usual port
        // is one at which to be adopted.
        request.mesh->named = !adopted_until && port_ == 0;
    }
    return request;
}

void Source::on_dropped(Grounds why) {
    // A duplicate of a reply that was dropped says nothing new.
    if (why.reason != Reason::wrong_origin || !dropped_ || dropped_at_ != sent_) {
        dropped_ = why;
        dropped_at_ = sent_;
    }
}

void Source::hurry(Cycles soon, bool starting) {
    interval_.hurry(starting);
    const Cycles allowed =
        last_poll_ ? self_->config.nominal_period.after(*last_poll_, interval()) : soon;
    due = starting ? std::max(soon, allowed) : std::min(due, std::max(soon, allowed));
}

void Source::doubt(Cycles soon) {
    bound_.doubt();
    hurry(soon, false);
}

void Source::start_over(Cycles now, Cycles soon) {
    forget_link();
    forget_bound();
    requests_ = {};
    hushed_.clear();
    weight = overslept_ = 0;
    leads = false;
    last_poll_ = last_poll_ ? std::optional{std::min(*last_poll_, now)} : std::nullopt;
    hurry(soon, true);
}

std::optional<Grounds> Source::obstacle() const {
    if (!pollable()) {
        return Grounds{denied_ ? Reason::denied : Reason::unresolved};
    }
    if (in_reach()) {
        return fault_ || bound_.bound() ? fault_ : Grounds{Reason::measuring};
    }
    if (dropped_ && sent_ - dropped_at_ <= kMissedPollsLimit) {
        return dropped_;
    }
    return unanswered_ <= kMissedPollsLimit ? Grounds{Reason::awaited}
                                            : Grounds{Reason::no_reply, kMissedPollsLimit};
}

Measurement Source::measurement() const {
    Measurement measurement = measured_;
    measurement.obstacle = obstacle();
    measurement.interval = interval();
    return measurement;
}

Cycles Source::fresh_until() const {
    return self_->config.nominal_period.after(
        last_reply_, std::max((kMissedPollsLimit + 0.5) * interval(), kLeastFreshSeconds));
}

std::optional<ntp::MeshField::SharedExchange> Source::to_share() const {
    return in_reach() ? link_.to_share() : std::nullopt;
}

StampSource Source::worst_stamps() const {
    const StampSources usual = link_.stamps().usual();
    return std::min(usual.tx, usual.rx);
}

// The log has each warning, each first use, and each use after a warning.
void Source::set_verdict(const Verdict& verdict, Cycles now, Actions& actions) {
    verdict_ = verdict;
    const Reason reason = verdict.grounds.reason;
    const bool warns = text_of(reason).warns;
    const bool back = verdict.link && (logged_ == Reason::unresolved || text_of(logged_).warns);
    const auto hushed = hushed_.find(reason);
    if (reason == logged_ || !(warns || back) ||
        (warns && hushed != hushed_.end() && now < hushed->second)) {
        return;
    }
    logged_ = reason;
    hushed_[reason] = self_->config.nominal_period.after(now, kPollsBetweenComplaints * interval());
    actions.notices.push_back(
        {warns ? Notice::Level::warning : Notice::Level::info,
         fmt::format("{} {} ({})", name(), explain(verdict.grounds), text_of(reason).word)});
}

// The solution has been pulled towards the link by its weight. The miss is what would be left
// without it.
void Source::note_fit(const Solution& solution, Cycles now) {
    if (weight > 0 && weight < kMostWeightToCheck) {
        const Neighbour& theirs = measured_.link;
        const double left =
            gap_between(solution.time.sum(now), theirs.fast, now).offset + theirs.slow.offset;
        samples_.add_miss(left / (1 - weight) + link_.estimate().lopsided);
    }
}

SourceReport Source::report(Cycles now, std::optional<Timestamp> ours) const {
    const std::optional<Grounds> stopped = obstacle();
    SourceReport report;
    report.name = name();
    report.kind = kind();
    report.adopted = adopted_until.has_value();
    report.address = address();
    report.state = stopped ? text_of(stopped->reason).state : verdict_.state;
    report.grounds = stopped.value_or(verdict_.grounds);
    report.bears_bound = !stopped && verdict_.bears_bound;
    report.other_anchors = other_anchors && in_reach();
    report.reach = reach_;
    report.poll = interval();
    report.weight = weight;
    report.tx_stamps = link_.stamps().usual().tx;
    report.rx_stamps = link_.stamps().usual().rx;
    report.missed_stamps = link_.stamps().missed();
    report.true_departures = link_.awaits_follow_ups();
    report.sent = sent_;
    report.received = received_;
    report.incarnation = incarnation();
    report.auth_failures = guard_.failures();
    report.key = spec_.auth.key;
    report.leads = leads && weight > 0;
    report.prefer = spec_.options.prefer;
    report.noselect = spec_.options.noselect;
    report.reply = said_;
    if (link_.exchanges() == 0) {
        return report;
    }
    const Period nominal = self_->config.nominal_period;
    const LinkEstimate estimate = link_.estimate();
    LinkReport& link = report.link.emplace();
    link.raw_offset = estimate.line.at(now) - self_->raw.time_at(now);
    link.variance = link.noise_variance = estimate.variance;
    link.lopsided = estimate.lopsided;
    link.round_trip = estimate.round_trip;
    link.frequency_ppm = (nominal.seconds / estimate.line.period.seconds - 1) * 1e6;
    link.age = nominal.between(last_reply_, now);
    link.rate_error = std::sqrt(estimate.rate_variance);
    link.samples = samples_.report();
    if (const Neighbour& theirs = measured_.link; !stopped && measured_.ready) {
        report.hops = measured_.route.hops;
        report.bound = measured_.bound.at(now).half_width();
        link.variance = std::max({link.variance, weight > 0 ? residual.variance : 0,
                                  theirs.residual.value_or(Residual{}).variance});
        link.offset = ours ? to_seconds(theirs.fast.at(now) - *ours) + theirs.slow.offset : 0;
        const Interval proved = measured_.bound.at(now);
        link.earliest = to_seconds(proved.earliest - ours.value_or(proved.middle()));
        link.latest = to_seconds(proved.latest - ours.value_or(proved.middle()));
        link.period = Period{theirs.fast.period.seconds * (1 + theirs.slow.rate)};
        link.asymmetry =
            weight > 0 && weight < kMostWeightToCheck ? samples_.asymmetry() : std::nullopt;
    }
    return report;
}

}  // namespace meshclock
