// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/source.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

constexpr unsigned kMissedPollsLimit = 8;
constexpr double kLeastFreshSeconds = 5;
constexpr std::uint64_t kPollsBetweenWarnings = 256;

// One slow exchange should not set the first time, unless more would take long to collect.
constexpr std::uint64_t kExchangesToStart = 3;
constexpr double kQuickPoll = 4;

// Anyone can reflect a request, so a source that seems to be this agent is asked again.
constexpr double kSelfPollSeconds = 256;

// No link is weighted as better than the nanoseconds in which it is measured.
constexpr double kLeastVariance = 1e-18;

// A lag on a peer's raw timescale is at least this much of a true one: all but a 500th.
constexpr int kLagMarginDivisor = 500;

// Twice in this many polls, a server is asked for an interleaved reply, to learn whether its true
// departures are worth asking for always. The first request makes it note one; the second gets it.
constexpr std::uint64_t kProbeEvery = 64;
// A request names an old reply at most this often, as RFC 9769 advises.
constexpr unsigned kInterleavedRetries = 4;

LinkNews news_in(const ntp::Packet& reply, const ntp::MeshField* field,
                 const Requests::Request& request, Stamp received) {
    LinkNews news{.exchange = {request.sent.at, ntp::from_wire(reply.receive),
                               ntp::from_wire(reply.transmit), received.at},
                  .stamps = {request.sent.source, received.source},
                  .resolution = std::ldexp(1.0, std::min<int>(reply.precision, 0))};
    if (field != nullptr) {
        news.exchange.remote_received = field->raw_received;
        news.exchange.remote_sent = field->raw_sent;
        if (field->follow_up) {
            news.follow_up = {field->follow_up->raw_received, field->follow_up->raw_sent};
        }
    } else if (request.interleaved_with(reply)) {
        // The transmit field is the previous reply's. This one left no earlier than the request
        // came.
        news.follow_up = {ntp::from_wire(request.packet.origin), news.exchange.remote_sent};
        news.exchange.remote_sent = news.exchange.remote_received;
    }
    return news;
}

/// Whether the far side's two stamps fit into the round trip, even if its clock is slewing.
bool plausible(const LinkNews& news, Period nominal) {
    const double elapsed = nominal.between(news.exchange.sent, news.exchange.received);
    const double held = to_seconds(news.exchange.remote_sent - news.exchange.remote_received);
    return elapsed >= 0 && held > -1 &&
           held <= 1.125 * elapsed + 2 * std::max(news.resolution, 1e-6);
}

Exchange widened(Exchange exchange, Duration error) {
    exchange.remote_received += error;
    exchange.remote_sent -= error;
    return exchange;
}

}  // namespace

Source::Source(const Self& self, std::string name, SourceKind kind,
               std::optional<Duration> own_poll)
    : self_(&self),
      name_(std::move(name)),
      kind_(kind),
      own_poll_(own_poll),
      interval_(kind, own_poll ? own_poll : self.config.poll),
      link_(self, name_),
      bound_(self.config.nominal_period, self.config.max_drift) {}

bool Source::pollable() const {
    return local() || (address_ && !refused_);
}

double Source::interval() const {
    return std::max(interval_.seconds(), is_self_ ? kSelfPollSeconds : 0);
}

void Source::reset() {
    Source fresh(*self_, name_, kind_, own_poll_);
    fresh.address_ = address_;
    fresh.watched_only_ = watched_only_;
    *this = std::move(fresh);
}

void Source::set_address(const Endpoint& address) {
    if (address_ != address) {
        reset();
        address_ = address;
    }
}

void Source::on_poll(Actions& actions) {
    interval_.on_poll();
    ++sent_;
    reach_ = static_cast<std::uint8_t>(reach_ << 1U);
    if (unanswered_ <= kMissedPollsLimit && ++unanswered_ > kMissedPollsLimit) {
        offer_.reset();
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} is unreachable: {} polls went unanswered", name_, kMissedPollsLimit)});
    }
}

bool Source::asks_interleaved() const {
    const std::uint64_t phase = received_ % kProbeEvery;
    return last_receive_.bits != 0 && unanswered_ <= kInterleavedRetries &&
           (link_.awaits_follow_ups() || phase == 1 || phase == 2);
}

ntp::Packet Source::make_request(std::uint64_t cookie, std::uint64_t ticket, Cycles now) {
    ntp::Packet request;
    request.poll = static_cast<std::int8_t>(std::lround(std::log2(interval())));
    request.transmit = {cookie};
    if (asks_interleaved()) {
        request.origin = last_receive_;
        request.receive = {~cookie};
    }
    requests_.add({request, ticket, {now, StampSource::user}});
    if (kind_ == SourceKind::peer) {
        request.mesh.emplace().incarnation = self_->incarnation;
    }
    return request;
}

bool Source::awaits(const Endpoint& from, const ntp::Packet& reply) const {
    return address_ && address_->address == from.address && address_->port == from.port &&
           requests_.answered_by(reply);
}

bool Source::on_reply(const ntp::Packet& reply, Stamp received, Actions& actions) {
    const auto request = requests_.answered_by(reply);
    if (!request) {
        return false;
    }
    if (obey_kiss(reply, actions)) {
        requests_ = {};
        return true;
    }
    const ntp::MeshField* field = kind_ == SourceKind::peer && reply.mesh ? &*reply.mesh : nullptr;
    LinkNews news = news_in(reply, field, *request, received);
    news.interval = interval();
    const bool stamped = reply.receive.bits != 0 && reply.transmit.bits != 0;
    if ((field != nullptr || reply.synchronized()) &&
        !(stamped && plausible(news, self_->config.nominal_period))) {
        return false;
    }

    requests_.close_through(*request);
    on_answer(received.at, field != nullptr ? field->incarnation : 0, actions);
    note_self(field != nullptr && field->incarnation == self_->incarnation, actions);
    const Duration stamp_error = std::max(request->sent.error, received.error);
    if (field == nullptr) {
        take_server_reply(news, reply, stamp_error, actions);
    } else if (!is_self_) {
        take_peer_reply(news, *field, reply.stratum, stamp_error, actions);
    }
    return true;
}

bool Source::obey_kiss(const ntp::Packet& reply, Actions& actions) {
    if (reply.is_kiss(ntp::tag("DENY")) || reply.is_kiss(ntp::tag("RSTR"))) {
        refused_ = true;
        offer_.reset();
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} is no longer polled: it refuses to serve this host", name_)});
        return true;
    }
    if (reply.is_kiss(ntp::tag("RATE"))) {
        interval_.back_off();
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} asks for fewer polls; the interval is now {} s", name_, interval())});
        return true;
    }
    return false;
}

void Source::note_self(bool is_self, Actions& actions) {
    if (!std::exchange(is_self_, is_self) && is_self) {
        actions.notices.push_back({Notice::Level::warning,
                                   fmt::format("{} is not used: it is this agent itself", name_)});
    }
}

void Source::on_answer(Cycles now, std::uint64_t incarnation, Actions& actions) {
    if (unanswered_ > kMissedPollsLimit) {
        actions.notices.push_back({Notice::Level::info, fmt::format("{} answers again", name_)});
    }
    if (kind_ == SourceKind::peer && incarnation == 0 && (received_ == 0 || incarnation_ != 0)) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("peer {} answers in plain NTP, so it is used as a server", name_)});
    }
    if (incarnation != incarnation_) {
        incarnation_ = incarnation;
        link_ = LinkFeed(*self_, name_);
    }
    interval_.on_answer();
    ++received_;
    reach_ |= 1U;
    unanswered_ = 0;
    last_reply_ = now;
    has_time_ = false;
    last_receive_ = {};
    offer_.reset();
}

void Source::on_reference(Cycles before, Timestamp system_time, Cycles after, Actions& actions) {
    on_answer(after, 0, actions);
    const Exchange exchange{before, system_time, system_time, after};
    measure({.exchange = exchange, .stamps = {StampSource::user, StampSource::user}}, actions);

    Offer offer;
    offer.kind = SourceKind::reference;
    offer.neighbour.fast = link_.estimate().line;
    // The reading was rounded down to a nanosecond.
    make_offer(offer, widened(exchange, self_->config.reference_error + 1ns), actions);
}

void Source::take_server_reply(const LinkNews& news, const ntp::Packet& reply, Duration stamp_error,
                               Actions& actions) {
    // Stratum 15 ends a chain: servers that follow each other in a ring count up to it and stop.
    if (!reply.synchronized() || reply.stratum == ntp::kLastStratum) {
        return;
    }
    last_receive_ = reply.receive;
    measure(news, actions);
    make_offer(offer_of_server(reply, link_.estimate().line),
               widened(news.exchange, from_seconds(reply.error_limit()) + stamp_error + 1ns),
               actions);
}

void Source::take_peer_reply(LinkNews news, const ntp::MeshField& field, std::uint8_t stratum,
                             Duration stamp_error, Actions& actions) {
    news.shared = link_.shared_in(field);
    measure(news, actions);
    if (const auto& theirs = field.solution) {
        const Exchange& exchange = news.exchange;
        Offer offer = offer_of_peer(field, *theirs, exchange, link_.estimate().line,
                                    self_->config.nominal_period);
        offer.stratum = stratum;
        make_offer(offer,
                   widened({exchange.sent, theirs->latest, theirs->earliest, exchange.received},
                           stamp_error),
                   actions);
    }
}

void Source::measure(const LinkNews& news, Actions& actions) {
    const FollowedUp previous = link_.add(news, actions);
    if (last_limits_ && previous.lag > 0ns && previous.sent == last_limits_->sent) {
        // That reply left later than it said, which tightens what it proved.
        last_limits_->remote_sent += previous.lag - previous.lag / kLagMarginDivisor;
        add_limits(*last_limits_, actions);
    }
    last_limits_.reset();
}

void Source::add_limits(const Exchange& limits, Actions& actions) {
    if (!bound_.add(limits) && sent_ >= next_warning_) {
        next_warning_ = sent_ + kPollsBetweenWarnings;
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} contradicts its earlier replies: its time or our counter has jumped, "
                         "or drifts by more than the configured limit",
                         name_)});
    }
}

void Source::make_offer(Offer offer, const Exchange& limits, Actions& actions) {
    has_time_ = true;
    interval_.on_estimate(link_.estimate());
    add_limits(limits, actions);
    last_limits_ = limits;
    const auto& bound = bound_.bound();
    if (bound && (link_.exchanges() >= kExchangesToStart || interval() > kQuickPoll)) {
        offer.bound = *bound;
        offer.neighbour.variance += std::max(link_.estimate().variance, kLeastVariance);
        offer.neighbour.round_trip = link_.estimate().round_trip;
        offer.neighbour.renewal = interval() / std::max(link_.estimate().memory(), interval());
        offer_ = offer;
    }
}

bool Source::heard_out() const {
    return offer_ || refused_ || (received_ > 0 && !has_time_) || unanswered_ > kExchangesToStart ||
           (unanswered_ > 1 && interval() > kQuickPoll);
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
    return has_time_ ? SourceState::standby : SourceState::unsynchronized;
}

SourceReport Source::report(Cycles now, std::optional<Timestamp> ours) const {
    SourceReport report;
    report.name = name_;
    report.kind = kind_;
    report.address = address_;
    report.state = state();
    report.reach = reach_;
    report.poll = interval();
    report.tx_stamps = link_.stamps().usual().tx;
    report.rx_stamps = link_.stamps().usual().rx;
    report.missed_stamps = link_.stamps().missed();
    report.true_departures = link_.awaits_follow_ups();
    report.sent = sent_;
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
        link.variance =
            std::max(link.variance, offer_->neighbour.residual.value_or(Residual{}).variance);
        report.bound = offer_->bound.at(now).half_width();
        if (ours) {
            link.offset =
                to_seconds(offer_->neighbour.fast.at(now) - *ours) + offer_->neighbour.slow.offset;
        }
    }
    return report;
}

}  // namespace meshclock
