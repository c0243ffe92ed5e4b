// SPDX-License-Identifier: MIT OR GPL-2.0
// How a source's reply, or a reading of its clock, becomes a measurement.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "source/source.hpp"

namespace meshclock {
namespace {

// One slow exchange should not set the first time, unless more would take long to collect.
constexpr std::uint64_t kExchangesToStart = 2;
constexpr double kQuickPoll = 4;
// Until then, its rate and the mesh around it are still settling. If the misses of that time were
// taken for asymmetry, a deep mesh would keep the errors of its start for over a hundred polls.
constexpr std::uint64_t kExchangesOfYouth = 24;
// No link is weighted as better than the nanoseconds in which it is measured.
constexpr double kLeastVariance = 1e-18;
// Exceeds the difference between any two nominal rates. So news never gets fresher in a loop, and
// a lag on a peer's raw timescale is no more than this much longer than the true one.
constexpr double kRateMargin = 1.002;

Exchange widened(Exchange exchange, Duration error) {
    exchange.remote_received += error;
    exchange.remote_sent -= error;
    return exchange;
}

/// Local times rank by their strata. At one stratum a server comes first, and then the lowest id.
Route local_route(std::uint8_t stratum, std::uint64_t id, Cycles now) {
    return {std::uint64_t{stratum} << 56U | id >> 8U, 0, now, true};
}

/// A peer's solution, carried across the link onto our counter. `link` is its raw time.
Neighbour neighbour_in(const ntp::MeshField& field, Cycles now, const TimeLine& link) {
    const ntp::MeshField::Solution& theirs = *field.solution;
    const double since_sent = to_seconds(link.at(now) - field.raw_sent);
    Neighbour peer;
    peer.fast = {now,
                 theirs.fast + from_seconds(since_sent * (1 + theirs.fast_rate)),
                 {link.period.seconds * (1 + theirs.fast_rate)}};
    peer.slow = {theirs.slow, theirs.slow_rate};
    peer.error = theirs.error;
    peer.fast_variance = std::pow(theirs.fast_deviation, 2);
    if (theirs.hops > 0) {
        peer.misfit = std::pow(theirs.asymmetry, 2);
    }
    if (const auto& residual = field.residual) {
        peer.residual =
            Residual{{residual->offset, residual->rate}, std::pow(residual->deviation, 2)}
                .reversed();
    }
    return peer;
}

/// Every agent keeps its time inside its bound. The bound's upper end is of the request's arrival.
std::optional<Grounds> inconsistency_in(const ntp::MeshField& field) {
    const ntp::MeshField::Solution& theirs = *field.solution;
    const Timestamp time = theirs.fast + from_seconds(theirs.slow);
    const Duration held = std::chrono::abs(field.raw_sent - field.raw_received);
    const Duration outside = std::max(theirs.earliest - time, time - theirs.latest - 2 * held);
    return outside > 1us ? std::optional{Grounds{Reason::inconsistent, to_seconds(outside)}}
                         : std::nullopt;
}

}  // namespace

// A reply that a later one has overtaken is of no use to the estimator. But it still proves
// something, and must be heard if that contradicts what the others have proved.
bool Source::awaits(const Arrival& in) const {
    const auto request = guard_.is_at(in.from) ? requests_.answered_by(in.packet) : std::nullopt;
    if (!request || !request->overtaken) {
        return request.has_value();
    }
    const auto& mesh = in.packet.mesh;
    if (!bound_.bound() || (mesh ? !mesh->solution || mesh->incarnation != incarnation()
                                 : !in.packet.synchronized())) {
        return false;
    }
    const Timestamp time = ntp::from_wire(in.packet.receive) + spec_.options.offset;
    const Duration error = from_seconds(in.packet.error_limit());
    const Timestamp earliest = mesh ? mesh->solution->earliest : time - error;
    const Timestamp latest = mesh ? mesh->solution->latest : time + error;
    return earliest > bound_.bound()->at(in.received.at).latest ||
           latest < bound_.bound()->at(request->sent.at).earliest;
}

bool Source::on_reply(const Arrival& in, const Leaps& leaps, const Answered* answered,
                      Actions& actions) {
    const ntp::Packet& reply = in.packet;
    const Requests::Request request = request_of(in);
    if (obey_kiss(reply, actions)) {
        requests_ = {};
        return true;
    }
    std::optional<ntp::MeshField> mesh = kind() == SourceKind::peer ? reply.mesh : std::nullopt;
    LinkNews news =
        news_in(reply, mesh ? &*mesh : nullptr, request, in.received, spec_.options.offset);
    news.interval = interval();
    if (const auto why = implausible(reply, news, self_->config.nominal_period);
        why && (mesh || reply.synchronized())) {
        on_dropped(*why);
        return false;
    }
    requests_.close(request);

    const Duration max_distance = spec_.options.max_distance.value_or(self_->config.max_distance);
    const std::optional<Grounds> fault = !mesh ? fault_of_server(reply, max_distance)
                                         : mesh->incarnation == self_->incarnation
                                             ? Grounds{Reason::self}
                                         : mesh->solution ? inconsistency_in(*mesh)
                                                          : Grounds{Reason::no_time};
    const LeapVerdict leap = fault ? LeapVerdict::use
                                   : leaps.admit(ballot_, name(), reply, news,
                                                 mesh ? &*mesh->solution : nullptr, actions);
    if (leap == LeapVerdict::skip) {
        keep_in_reach(in.received.at);
        return true;
    }
    if (leap == LeapVerdict::afresh) {
        forget_link();
        forget_bound();
    }
    on_answer(in.received.at, mesh ? mesh->incarnation : 0, actions);
    fault_ = fault;
    measured_.stratum = reply.stratum;
    said_ = {reply.leap,
             reply.version,
             reply.mode,
             reply.stratum,
             reply.poll,
             reply.precision,
             ntp::from_short(reply.root_delay),
             ntp::from_short(reply.root_dispersion),
             reply.reference_id,
             ntp::from_wire(reply.reference)};
    const StampErrors errors{request.sent.error, in.received.error};
    if (mesh && mesh->incarnation != self_->incarnation) {
        take_peer_reply(news, *mesh, answered, errors, actions);
    } else if (!fault) {
        take_server_reply(news, reply, errors, actions);
    }
    return true;
}

bool Source::obey_kiss(const ntp::Packet& reply, Actions& actions) {
    denied_ = reply.is_kiss(ntp::tag("DENY")) || reply.is_kiss(ntp::tag("RSTR"));
    if (!reply.is_kiss(ntp::tag("RATE"))) {
        return denied_;
    }
    interval_.back_off(reply.poll);
    const Grounds grounds{Reason::rate_limited, interval()};
    on_dropped(grounds);
    if (in_reach()) {
        actions.notices.push_back({Notice::Level::warning, name() + ' ' + explain(grounds)});
    }
    return true;
}

void Source::on_answer(Cycles now, std::uint64_t incarnation, Actions& actions) {
    if (kind() == SourceKind::peer && incarnation == 0 &&
        (received_ == 0 || measured_.incarnation != 0)) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("peer {} answers in plain NTP, so it is used as a server", name())});
    }
    // A peer starts over when it finds its own time false, so its earlier replies prove nothing.
    if (std::exchange(measured_.incarnation, incarnation) != incarnation) {
        forget_link();
        forget_bound();
    }
    interval_.on_answer();
    ++received_;
    keep_in_reach(now);
    last_receive_ = {};
}

void Source::keep_in_reach(Cycles now) {
    reach_ |= 1U;
    unanswered_ = 0;
    heard_ = true;
    last_reply_ = now;
    dropped_.reset();
}

void Source::take_server_reply(const LinkNews& news, const ntp::Packet& reply, StampErrors errors,
                               Actions& actions) {
    const Cycles asked = news.exchange.sent;
    last_receive_ = reply.receive;
    feed(news,
         reply.reference_id == ntp::kLocalTimeId ? local_route(reply.stratum, 0, asked)
                                                 : Route{kReferenceRoot, 0, asked},
         actions);
    measured_.kind = SourceKind::server;
    measured_.distance = ntp::from_short(reply.root_delay) / 2;
    measured_.link = {};
    measured_.link.fast = link_.estimate().line;
    // Even a perfect server reports one unit of dispersion, as it must round up. A coarse stamp
    // may be cut off anywhere in its last digit, and at a steady poll that does not average out.
    measured_.link.variance =
        std::pow(ntp::from_short(std::max(reply.root_dispersion, 1U) - 1), 2) +
        std::pow(news.resolution, 2) / 3;
    parts_.upstream = reply.error_limit();
    conclude(widened(news.exchange, from_seconds(reply.error_limit()) + 1ns), errors);
}

void Source::take_peer_reply(LinkNews news, const ntp::MeshField& field, const Answered* answered,
                             StampErrors errors, Actions& actions) {
    const Exchange& exchange = news.exchange;
    const std::optional<Exchange> shared = link_.shared_in(field, answered);
    measured_.false_exchange = shared && !link_.possible(*shared);
    news.shared = measured_.false_exchange ? std::nullopt : shared;
    if (fault_) {
        return feed(news, std::nullopt, actions);
    }
    const ntp::MeshField::Solution& theirs = *field.solution;
    const double age = kRateMargin * to_seconds(theirs.route_age);
    feed(news,
         Route{theirs.root, theirs.hops, self_->config.nominal_period.after(exchange.sent, -age),
               theirs.local},
         actions);
    measured_.kind = SourceKind::peer;
    measured_.distance = 0;
    measured_.link = neighbour_in(field, exchange.received, link_.estimate().line);
    measured_.mutual = field.shared.has_value();
    parts_.upstream = std::max(
        to_seconds(theirs.latest - theirs.earliest + (field.raw_sent - field.raw_received)) / 2,
        0.0);
    conclude({exchange.sent, theirs.latest, theirs.earliest, exchange.received}, errors);
}

void Source::on_sample(RefclockSample sample, const Leaps& leaps, Actions& actions) {
    const std::optional<Timestamp> time = leaps.admit_local(ballot_, sample.time, sample.leap);
    if (!time) {
        return keep_in_reach(sample.after);
    }
    on_answer(sample.after, 0, actions);
    const NodeConfig& config = self_->config;
    const bool exact = kind() == SourceKind::reference;
    const bool local = exact && !config.reference;
    sample.error += exact && !local ? config.reference_error : 0s;
    const Exchange reading{sample.before, *time, *time, sample.after};
    // The reading was rounded down to a nanosecond.
    const Exchange limits = widened(reading, sample.error + 1ns);
    // The estimator takes a reference clock's error for a delay each way. With no delay it would
    // have to believe every sample, and would average none of their jitter.
    feed({.exchange = exact ? reading : limits, .stamps = {StampSource::user, StampSource::user}},
         local ? local_route(config.local_stratum, self_->incarnation, sample.before)
               : Route{kReferenceRoot, 0, sample.before},
         actions);
    measured_.stratum = local ? config.local_stratum - 1 : 0;
    measured_.bounded = sample.bounded;
    measured_.distance = 0;
    measured_.link = {};
    measured_.link.fast = link_.estimate().line;
    // Its error is taken to be spread evenly between its limits.
    measured_.link.variance = exact ? 0 : std::pow(to_seconds(sample.error), 2) / 3;
    parts_.upstream = to_seconds(sample.error);
    conclude(limits, {});
}

/// Gives the estimator an exchange. `route` is empty for a peer without a time.
void Source::feed(const LinkNews& news, const std::optional<Route>& route, Actions& actions) {
    const Route before = std::exchange(measured_.route, route.value_or(measured_.route));
    if (before.timescale() != measured_.route.timescale()) {
        forget_link();
        forget_bound();
    } else if (before.root != measured_.route.root || before.hops != measured_.route.hops) {
        // A peer changes its route when it doubts a source, and so what it has passed on from that.
        bound_.forget_recent();
    }
    const FollowedUp previous = link_.add(news, actions);
    if (link_.exchanges() > 0) {
        samples_.add(news.exchange, link_.estimate().line);
    }
    // That reply left later than it said, which tightens what it proved.
    if (auto limits = std::exchange(last_limits_, std::nullopt);
        limits && previous.lag > 0ns && previous.sent == limits->sent) {
        limits->remote_sent += from_seconds(to_seconds(previous.lag) / kRateMargin);
        prove(*limits);
    }
}

void Source::prove(const Exchange& limits) {
    if (!bound_.add(limits)) {
        ++measured_.jumps;
        forget_link();
    }
}

/// Adds to the measurement what the link itself shows. `limits` take in the source's own error.
void Source::conclude(Exchange limits, StampErrors errors) {
    limits.remote_received += errors.sent;
    limits.remote_sent -= errors.received;
    last_limits_ = limits = widened(limits, ballot_.doubt);
    prove(limits);
    note_delay(limits.received);
    ++measured_.replies;
    measured_.asked = limits.sent;
    measured_.overslept = std::exchange(overslept_, 0);
    measured_.bound = *bound_.bound();
    const double width = measured_.bound.interval.half_width();
    parts_.upstream = std::min(parts_.upstream + to_seconds(ballot_.doubt), width);
    parts_.stamps =
        std::min(to_seconds(errors.sent + errors.received) / 2, width - parts_.upstream);
    parts_.path = width - parts_.upstream - parts_.stamps;
    aim_at_target();
    measured_.latest = bound_.at_any_rate();
    measured_.settled = bound_.settled();
    measured_.ready =
        bound_.settled() && link_.exchanges() >= (interval() > kQuickPoll ? 1 : kExchangesToStart);
    if (link_.exchanges() == 0) {
        return;
    }
    const LinkEstimate estimate = link_.estimate();
    interval_.on_estimate(estimate);
    measured_.distance += estimate.round_trip / 2;
    Neighbour& link = measured_.link;
    link.variance +=
        std::max(estimate.variance, kLeastVariance) + std::pow(to_seconds(ballot_.doubt), 2);
    link.round_trip = estimate.round_trip;
    link.young = link_.exchanges() < kExchangesOfYouth;
    link.renewal = interval() / std::max(estimate.memory(), interval());
    const NodeConfig& config = self_->config;
    if (config.warm_start && fits(*config.warm_start, config.nominal_period)) {
        link.fast.period =
            blend(*config.warm_start, config.max_drift, link.fast.period, estimate.rate_variance);
    }
}

void Source::forget_link() {
    link_ = LinkFeed(*self_, spec_);
    samples_ = {};
    measured_.ready = false;
}

void Source::forget_bound() {
    bound_ = {self_->config.nominal_period, self_->config.max_drift, self_->tolerance};
    last_limits_.reset();
    ++measured_.restarts;
}

}  // namespace meshclock
