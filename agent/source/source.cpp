// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/source.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

constexpr double kLeastFreshSeconds = 5;

// Anyone can reflect a request, so a source that seems to be this agent is asked again.
constexpr double kSelfPollSeconds = 256;

// A source that never settles holds the start up for no more polls than this.
constexpr std::uint64_t kPollsToBeHeard = 6;

// Twice in this many polls, a server is asked for an interleaved reply, to learn whether its true
// departures are worth asking for always. The first request makes it note one; the second gets it.
constexpr std::uint64_t kProbeEvery = 64;
// A request names an old reply at most this often, as RFC 9769 advises.
constexpr unsigned kInterleavedRetries = 4;

}  // namespace

Source::Source(const Self& self, SourceId id, SourceSpec spec)
    : self_(&self),
      id_(id),
      spec_(std::move(spec)),
      guard_(spec_.kind, spec_.auth),
      interval_(spec_.kind, spec_.poll ? spec_.poll : self.config.poll),
      link_(self, spec_.name),
      witness_(self) {}

bool Source::pollable() const {
    return local() || (address() && !refused_);
}

double Source::interval() const {
    return std::max(interval_.seconds(), is_self_ ? kSelfPollSeconds : 0);
}

void Source::reset() {
    Source fresh(*self_, id_, spec_);
    fresh.guard_ = std::move(guard_);
    fresh.due = due;
    fresh.adopted_until = adopted_until;
    fresh.watched_only_ = watched_only_;
    *this = std::move(fresh);
}

void Source::set_address(const Endpoint& address) {
    reset();
    guard_.set_address(address);
}

void Source::on_poll(Actions& actions) {
    interval_.on_poll();
    ++sent_;
    reach_ = static_cast<std::uint8_t>(reach_ << 1U);
    if (unanswered_ <= kMissedPollsLimit && ++unanswered_ > kMissedPollsLimit) {
        offer_.reset();
        actions.notices.push_back(
            {Notice::Level::warning, fmt::format("{} is unreachable: {} polls went unanswered",
                                                 name(), kMissedPollsLimit)});
    }
}

bool Source::asks_interleaved() const {
    const std::uint64_t phase = received_ % kProbeEvery;
    return last_receive_.bits != 0 && unanswered_ <= kInterleavedRetries &&
           (link_.awaits_follow_ups() || phase == 1 || phase == 2);
}

ntp::Packet Source::make_request(std::uint64_t cookie, std::uint64_t ticket, Cycles now) {
    witness_.on_poll(now, interval());
    ntp::Packet request;
    request.poll = static_cast<std::int8_t>(std::lround(std::log2(interval())));
    request.transmit = {cookie};
    if (asks_interleaved()) {
        request.origin = last_receive_;
        request.receive = {~cookie};
    }
    requests_.add({request, ticket, {now, StampSource::user}});
    if (kind() == SourceKind::peer) {
        request.mesh.emplace().incarnation = self_->incarnation;
        // Or two nodes that had adopted each other would never part.
        request.mesh->named = !adopted_until;
    }
    return request;
}

bool Source::awaits(const Endpoint& from, const ntp::Packet& reply) const {
    return guard_.is_at(from) && requests_.answered_by(reply);
}

bool Source::testifies() const {
    return has_time_ && witness_.has_bound() && pollable() && unanswered_ <= kMissedPollsLimit;
}

void Source::doubt() {
    witness_.doubt();
    urgent_ = interval_.hurry() && !witness_.standing.dissent;
}

void Source::start_over() {
    started_ = sent_;
    credit = {};
    verdict = {};
    hushed.clear();
    witness_.start_over();
    forget_link();
    urgent_ = interval_.hurry() || urgent_;
}

bool Source::heard_out() const {
    return offer_ || refused_ || (received_ > 0 && !has_time_) || unanswered_ > kExchangesToStart ||
           (unanswered_ > 1 && interval() > kQuickPoll) || sent_ - started_ > kPollsToBeHeard;
}

Cycles Source::fresh_until() const {
    return self_->config.nominal_period.after(
        last_reply_, std::max((kMissedPollsLimit + 0.5) * interval(), kLeastFreshSeconds));
}

std::optional<ntp::MeshField::SharedExchange> Source::to_share() const {
    return unanswered_ > kMissedPollsLimit ? std::nullopt : link_.to_share();
}

StampSource Source::worst_stamps() const {
    const StampSources usual = link_.stamps().usual();
    return std::min(usual.tx, usual.rx);
}

SourceState Source::state() const {
    if (refused_ || is_self_) {
        return SourceState::refused;
    }
    if (!pollable()) {
        return SourceState::unresolved;
    }
    if (received_ == 0 || unanswered_ > kMissedPollsLimit) {
        return SourceState::unreachable;
    }
    if (!has_time_) {
        return SourceState::unsynchronized;
    }
    return witness_.jumped() ? SourceState::jumped : SourceState::standby;
}

SourceReport Source::report(Cycles now, std::optional<Timestamp> ours) const {
    SourceReport report;
    report.name = name();
    report.kind = kind();
    report.address = address();
    report.state = state();
    report.reach = reach_;
    report.poll = interval();
    report.tx_stamps = link_.stamps().usual().tx;
    report.rx_stamps = link_.stamps().usual().rx;
    report.missed_stamps = link_.stamps().missed();
    report.true_departures = link_.awaits_follow_ups();
    report.sent = sent_;
    report.incarnation = incarnation_;
    report.adopted = adopted_until.has_value();
    report.auth_failures = guard_.failures();
    report.received = received_;
    if (link_.exchanges() == 0) {
        return report;
    }
    const Period nominal = self_->config.nominal_period;
    const LinkEstimate& estimate = link_.estimate();
    LinkReport& link = report.link.emplace();
    link.raw_offset = estimate.line.at(now) - self_->raw.time_at(now);
    link.variance = link.noise_variance = estimate.variance;
    link.lopsided = estimate.lopsided;
    link.round_trip = estimate.round_trip;
    link.frequency_ppm = (nominal.seconds / estimate.line.period.seconds - 1) * 1e6;
    link.age = nominal.between(last_reply_, now);
    if (offer_) {
        report.hops = offer_->route.hops;
        report.state = verdict.state;
        report.weight = verdict.weight;
        link.variance = std::max({link.variance, verdict.variance,
                                  offer_->neighbour.residual.value_or(Residual{}).variance});
        report.bound = offer_->bound.at(now).half_width();
        if (ours) {
            link.offset =
                to_seconds(offer_->neighbour.fast.at(now) - *ours) + offer_->neighbour.slow.offset;
        }
    }
    return report;
}

}  // namespace meshclock
