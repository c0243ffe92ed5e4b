// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/link_feed.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// Waiting for the follow-up makes each sample a poll older. That is worth it once departures lag
// by this share of the round trip, and by more than rounding. At a slow poll, age costs more.
constexpr double kLagWorthWaiting = 5e-4;
constexpr double kLagWorthLongWait = 1e-2;
constexpr double kSlowPoll = 32;
constexpr double kLeastLag = 20e-9;

// The wait ends after this many replies in a row without a follow-up.
constexpr unsigned kPatience = 8;

// An estimate from fewer exchanges is no judge of another.
constexpr std::uint64_t kExchangesToJudge = 16;
constexpr double kDeviationsOfDoubt = 6;

}  // namespace

LinkNews news_in(const ntp::Packet& reply, const ntp::MeshField* field,
                 const Requests::Request& request, Stamp received, Duration offset) {
    LinkNews news{.exchange = {request.sent.at, ntp::from_wire(reply.receive) + offset,
                               ntp::from_wire(reply.transmit) + offset, received.at},
                  .stamps = {request.sent.source, received.source},
                  .resolution = std::ldexp(1.0, reply.precision),
                  .port = request.port};
    if (field != nullptr) {
        news.exchange.remote_received = field->raw_received;
        news.exchange.remote_sent = field->raw_sent;
        if (field->follow_up) {
            news.follow_up = {field->follow_up->raw_received, field->follow_up->raw_sent};
        }
    } else if (request.interleaved_with(reply)) {
        // The transmit field is the previous reply's. This one left no earlier than the request
        // came.
        news.follow_up = {ntp::from_wire(request.packet.origin) + offset,
                          news.exchange.remote_sent};
        news.exchange.remote_sent = news.exchange.remote_received;
    }
    return news;
}

std::optional<Grounds> implausible(const ntp::Packet& reply, const LinkNews& news, Period nominal) {
    const double elapsed = nominal.between(news.exchange.sent, news.exchange.received);
    const double held = to_seconds(news.exchange.remote_sent - news.exchange.remote_received);
    if (reply.receive.bits != 0 && reply.transmit.bits != 0 && elapsed >= 0 && held > -1 &&
        held <= 1.125 * elapsed + 2 * std::max(news.resolution, 1e-6)) {
        return std::nullopt;
    }
    return Grounds{Reason::bad_timestamps, held, elapsed};
}

std::optional<Grounds> fault_of_server(const ntp::Packet& reply, Duration max_distance) {
    if (!reply.synchronized()) {
        return Grounds{Reason::no_time};
    }
    if (reply.error_limit() > to_seconds(max_distance)) {
        return Grounds{Reason::max_distance, reply.error_limit(), to_seconds(max_distance)};
    }
    return std::nullopt;
}

LinkFeed::LinkFeed(const Self& self, const SourceSpec& spec)
    : self_(&self),
      source_(spec.name),
      estimator_(make_estimator(self.config.estimator, self.config.nominal_period)),
      paths_(spec.kind == SourceKind::peer ? self.config.peer_ports : 1) {}

FollowedUp LinkFeed::add(const LinkNews& news, Actions& actions) {
    paths_.on_answer(news.port);
    const FollowedUp followed_up = complete_previous(news, actions);
    if (news.shared && news.shared->sent < news.exchange.sent) {
        feed(*news.shared, actions);
    }
    const StampWatch::Finding finding = stamps_.add(news.stamps);
    restamped_ = restamped_ || finding == StampWatch::Finding::changed;
    if (finding != StampWatch::Finding::odd) {
        previous_ = news.exchange;
        previous_port_ = news.port;
        shareable_ = news.port == 0 ? previous_ : shareable_;
        if (news.port == 0 && (!awaits_follow_ups() || restamped_)) {
            feed(news.exchange, actions);
        }
    }
    return followed_up;
}

// Without its follow-up an exchange is still true: the reply only looks slower than it was.
FollowedUp LinkFeed::complete_previous(const LinkNews& news, Actions& actions) {
    if (!previous_) {
        return {};
    }
    Exchange exchange = *previous_;
    Duration lag{};
    if (news.follow_up && news.follow_up->remote_received == exchange.remote_received) {
        lag = std::max(news.follow_up->remote_sent - exchange.remote_sent, 0ns);
    }
    if (to_seconds(lag) > self_->config.nominal_period.between(exchange.sent, exchange.received)) {
        lag = {};
    }
    const double share = news.interval > kSlowPoll ? kLagWorthLongWait : kLagWorthWaiting;
    const double worth = std::max({kLeastLag, 2 * news.resolution, share * estimate_.round_trip});
    if (to_seconds(lag) > (awaits_follow_ups() ? 0 : worth)) {
        patience_ = kPatience;
    } else if (awaits_follow_ups()) {
        --patience_;
    }
    exchange.remote_sent += lag;
    if (previous_port_ == 0) {
        feed(exchange, actions);
    }
    paths_.add(previous_port_, exchange, estimate_);
    return {exchange.sent, lag};
}

void LinkFeed::feed(Exchange exchange, Actions& actions) {
    if (exchanges_ > 0 && exchange.sent <= last_sent_) {
        return;
    }
    exchange.restamped = std::exchange(restamped_, false);
    estimate_ = estimator_->add(exchange);
    actions.samples.push_back({source_, exchanges_ == 0, exchange, estimate_});
    last_sent_ = exchange.sent;
    ++exchanges_;
}

// Seen from here, our reply is the outward leg and the peer's request the return leg, although the
// request came first. The paper's estimator assumes the usual order, and keeps to our own
// exchanges.
std::optional<Exchange> LinkFeed::shared_in(const ntp::MeshField& field,
                                            const Answered* ours) const {
    if (self_->config.estimator != EstimatorKind::adaptive || !field.shared || ours == nullptr ||
        StampSources{ours->sent.source, ours->received.source} != stamps_.usual() ||
        self_->raw.time_at(ours->received.at) != field.shared->requester_received ||
        field.shared->replier_sent > field.shared->replier_received ||
        field.shared->replier_received > field.raw_sent) {
        return std::nullopt;
    }
    return Exchange{ours->sent.at, field.shared->replier_received, field.shared->replier_sent,
                    ours->received.at};
}

bool LinkFeed::possible(const Exchange& exchange) const {
    if (exchanges_ < kExchangesToJudge) {
        return true;
    }
    const TimeLine& line = estimate_.line;
    const double age = line.period.between(line.anchor, exchange.sent);
    const double slack =
        estimate_.round_trip + self_->config.max_drift * std::abs(age) +
        kDeviationsOfDoubt * std::sqrt(estimate_.variance + estimate_.rate_variance * age * age);
    return to_seconds(exchange.remote_received - line.at(exchange.sent)) > -slack &&
           to_seconds(line.at(exchange.received) - exchange.remote_sent) > -slack;
}

std::optional<ntp::MeshField::SharedExchange> LinkFeed::to_share() const {
    if (!shareable_) {
        return std::nullopt;
    }
    return {{self_->raw.time_at(shareable_->sent), shareable_->remote_received,
             self_->raw.time_at(shareable_->received)}};
}

}  // namespace meshclock
