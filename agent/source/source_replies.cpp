// SPDX-License-Identifier: MIT OR GPL-2.0
// How a source's reply, or a reading of its clock, becomes an offer.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "source/source.hpp"

namespace meshclock {
namespace {

constexpr std::uint64_t kPollsBetweenWarnings = 256;

// No link is weighted as better than the nanoseconds in which it is measured.
constexpr double kLeastVariance = 1e-18;

Exchange widened(Exchange exchange, Duration error) {
    exchange.remote_received += error;
    exchange.remote_sent -= error;
    return exchange;
}

}  // namespace

bool Source::on_reply(const ntp::Packet& reply, Stamp received, const Leaps& leaps,
                      const Answered* answered, Actions& actions) {
    const auto request = requests_.answered_by(reply);
    if (!request) {
        return false;
    }
    if (obey_kiss(reply, actions)) {
        requests_ = {};
        return true;
    }
    std::optional<ntp::MeshField> mesh = kind() == SourceKind::peer ? reply.mesh : std::nullopt;
    ntp::MeshField* field = mesh ? &*mesh : nullptr;
    LinkNews news = news_in(reply, field, *request, received);
    news.interval = interval();
    const bool stamped = reply.receive.bits != 0 && reply.transmit.bits != 0;
    if ((field != nullptr || reply.synchronized()) &&
        !(stamped && plausible(news, self_->config.nominal_period))) {
        return false;
    }

    requests_.close_through(*request);
    ntp::MeshField::Solution* theirs = mesh && mesh->solution ? &*mesh->solution : nullptr;
    if (mesh ? theirs != nullptr : reply.synchronized()) {
        const LeapVerdict leap = leaps.admit(ballot_, name(), reply, news, theirs, actions);
        if (leap == LeapVerdict::skip) {
            keep_in_reach(received.at);
            return true;
        }
        if (leap == LeapVerdict::afresh) {
            forget_link();
            witness_ = Witness(*self_);
        }
    }
    on_answer(received.at, field != nullptr ? field->incarnation : 0, actions);
    note_self(field != nullptr && field->incarnation == self_->incarnation, actions);
    const Duration stamp_error = std::max(request->sent.error, received.error);
    if (field == nullptr) {
        take_server_reply(news, reply, stamp_error, actions);
    } else if (!is_self_) {
        take_peer_reply(news, *field, answered, reply.stratum, stamp_error, actions);
    }
    return true;
}

bool Source::obey_kiss(const ntp::Packet& reply, Actions& actions) {
    if (reply.is_kiss(ntp::tag("DENY")) || reply.is_kiss(ntp::tag("RSTR"))) {
        refused_ = true;
        offer_.reset();
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} is no longer polled: it refuses to serve this host", name())});
        return true;
    }
    if (reply.is_kiss(ntp::tag("RATE"))) {
        interval_.back_off();
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} asks for fewer polls; the interval is now {} s", name(), interval())});
        return true;
    }
    return false;
}

void Source::note_self(bool is_self, Actions& actions) {
    if (!std::exchange(is_self_, is_self) && is_self) {
        actions.notices.push_back({Notice::Level::warning,
                                   fmt::format("{} is not used: it is this agent itself", name())});
    }
}

void Source::on_answer(Cycles now, std::uint64_t incarnation, Actions& actions) {
    if (unanswered_ > kMissedPollsLimit) {
        actions.notices.push_back({Notice::Level::info, fmt::format("{} answers again", name())});
    }
    if (kind() == SourceKind::peer && incarnation == 0 && (received_ == 0 || incarnation_ != 0)) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("peer {} answers in plain NTP, so it is used as a server", name())});
    }
    if (incarnation != incarnation_) {
        incarnation_ = incarnation;
        forget_link();
    }
    interval_.on_answer();
    ++received_;
    keep_in_reach(now);
    has_time_ = false;
    last_receive_ = {};
    offer_.reset();
}

void Source::keep_in_reach(Cycles now) {
    reach_ |= 1U;
    unanswered_ = 0;
    last_reply_ = now;
}

void Source::on_sample(const RefclockSample& sample, const Leaps& leaps, Actions& actions) {
    const std::optional<Timestamp> time = leaps.admit_local(ballot_, sample.time, sample.leap);
    if (!time) {
        return keep_in_reach(sample.after);
    }
    on_answer(sample.after, 0, actions);
    const Exchange reading{sample.before, *time, *time, sample.after};
    // The reading was rounded down to a nanosecond.
    const Exchange limits = widened(reading, sample.error + 1ns);
    // The estimator takes a reference clock's error for a delay each way. With no delay it would
    // have to believe every sample, and would average none of their jitter.
    const bool exact = kind() == SourceKind::reference;
    measure(
        {.exchange = exact ? reading : limits, .stamps = {StampSource::user, StampSource::user}},
        actions);

    // It votes as a server does, with an error that is spread evenly between its limits.
    Offer offer;
    offer.kind = exact ? SourceKind::reference : SourceKind::server;
    offer.neighbour.fast = link_.estimate().line;
    offer.neighbour.variance = exact ? 0 : std::pow(to_seconds(sample.error), 2) / 3;
    make_offer(offer, limits, actions);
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

void Source::take_peer_reply(LinkNews news, const ntp::MeshField& field, const Answered* answered,
                             std::uint8_t stratum, Duration stamp_error, Actions& actions) {
    const std::optional<Exchange> shared = link_.shared_in(field, answered);
    const bool false_share = shared && !link_.possible(*shared);
    news.shared = false_share ? std::nullopt : shared;
    measure(news, actions);
    if (const auto& theirs = field.solution) {
        const Exchange& exchange = news.exchange;
        Offer offer = offer_of_peer(field, *theirs, exchange, link_.estimate().line,
                                    self_->config.nominal_period);
        offer.stratum = stratum;
        offer.false_share = false_share;
        make_offer(offer,
                   widened({exchange.sent, theirs->latest, theirs->earliest, exchange.received},
                           stamp_error),
                   actions);
    }
}

void Source::measure(const LinkNews& news, Actions& actions) {
    if (!witness_.follow_up(link_.add(news, actions))) {
        on_contradiction(actions);
    }
}

void Source::on_contradiction(Actions& actions) {
    forget_link();
    interval_.hurry();
    if (sent_ >= next_warning_) {
        next_warning_ = sent_ + kPollsBetweenWarnings;
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("{} contradicts its earlier replies: its time or our counter has jumped, "
                         "or drifts by more than the configured limit",
                         name())});
    }
}

void Source::forget_link() {
    link_ = LinkFeed(*self_, name());
    offer_.reset();
}

void Source::make_offer(Offer offer, Exchange limits, Actions& actions) {
    has_time_ = true;
    limits = widened(limits, ballot_.doubt);
    const bool direct = offer.kind != SourceKind::peer;
    if (!witness_.add(limits, direct ? Route{kReferenceRoot, 0, limits.sent} : offer.route)) {
        on_contradiction(actions);
    }
    if (link_.exchanges() == 0) {
        return;
    }
    const LinkEstimate& estimate = link_.estimate();
    interval_.on_estimate(estimate);
    if (!witness_.settled() ||
        (link_.exchanges() < kExchangesToStart && interval() <= kQuickPoll)) {
        return;
    }
    offer.bound = witness_.bound();
    offer.local = local();
    offer.interval = interval();
    Neighbour& link = offer.neighbour;
    link.variance +=
        std::max(estimate.variance, kLeastVariance) + std::pow(to_seconds(ballot_.doubt), 2);
    link.round_trip = estimate.round_trip;
    link.renewal = interval() / std::max(estimate.memory(), interval());
    const NodeConfig& config = self_->config;
    if (config.warm_start && fits(*config.warm_start, config.nominal_period)) {
        link.fast.period =
            blend(*config.warm_start, config.max_drift, link.fast.period, estimate.rate_variance);
    }
    offer_ = offer;
}

}  // namespace meshclock
