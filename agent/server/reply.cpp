// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/reply.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// 30 ns: about the cost of reading the counter.
constexpr std::int8_t kPrecision = -25;

}  // namespace

Served served_at(ReplyTimes times, LeapMode mode, const PublishedClock& clock) {
    const meshclock_formula& formula = clock.formula();
    const Timestamp received = clock.served_at(times.received.at, mode);
    const Timestamp sent = clock.served_at(times.sent, mode);
    const std::int64_t ahead =
        meshclock_latest_at(&formula, times.received.at.count, unix_ns(received)) -
        unix_ns(received);
    const std::int64_t behind =
        unix_ns(sent) - meshclock_earliest_at(&formula, times.sent.count, unix_ns(sent));
    return {received, sent, Duration{std::max(ahead, behind)} + times.received.error};
}

ntp::Packet make_reply(const ntp::Packet& request, ReplyTimes times, const Snapshot& node) {
    const auto& [self, sources, solution, clock, leaps, fleet, report] = node;
    ntp::Packet reply;
    reply.version = request.version;
    reply.mode = request.mode == ntp::kModeActive ? ntp::kModePassive : ntp::kModeServer;
    reply.poll = request.poll;
    reply.precision = kPrecision;
    reply.origin = request.transmit;
    if (!solution) {
        reply.leap = ntp::kLeapUnsynchronized;
        reply.reference_id = ntp::tag("INIT");
        reply.receive = ntp::to_wire(self.raw.time_at(times.received.at));
        reply.transmit = ntp::to_wire(self.raw.time_at(times.sent));
        return reply;
    }

    const meshclock_formula& formula = clock.formula();
    // A mesh node takes its time from the mesh field, which is never smeared.
    const LeapMode mode = request.mesh ? LeapMode::step : leaps.mode();
    const auto [received, sent, bound] = served_at(times, mode, clock);
    const double error = to_seconds(bound);
    reply.leap = mode == LeapMode::step ? leaps.indicator(received) : 0;
    reply.stratum = solution->stratum;
    // Servers that follow each other in a ring count up to this, and there the ring ends.
    reply.leap =
        reply.stratum > ntp::kLastStratum && !request.mesh ? ntp::kLeapUnsynchronized : reply.leap;
    // The root delay counts by half, so it has the finer steps, and takes what is under a whole
    // one.
    reply.root_dispersion =
        std::min(ntp::to_short(solution->time.error), std::max(ntp::to_short(error), 1U) - 1);
    reply.root_delay = ntp::to_short(2 * (error - ntp::from_short(reply.root_dispersion)));
    reply.reference_id = solution->reference_id;
    reply.reference = ntp::to_wire(std::min(received, from_unix_ns(formula.time_ns)));
    reply.receive = ntp::to_wire(received);
    reply.transmit = ntp::to_wire(sent);
    // RFC 9769 needs the two to differ, to tell a basic request that echoes one from an
    // interleaved.
    reply.transmit.bits += reply.transmit == reply.receive ? 1 : 0;
    return reply;
}

ntp::MeshField make_mesh_field(std::uint64_t member, ReplyTimes times, const Snapshot& node) {
    const Self& self = node.self;
    ntp::MeshField field;
    field.incarnation = self.incarnation;
    field.raw_received = self.raw.time_at(times.received.at);
    field.raw_sent = self.raw.time_at(times.sent);
    if (const auto peer = std::ranges::find(node.sources, member, &Source::incarnation);
        member != 0 && peer != node.sources.end()) {
        field.shared = peer->to_share();
        // The end that was not told the residual has computed it.
        if (const auto& link = peer->verdict().link; link && !link->residual && peer->weight > 0) {
            const Residual& residual = peer->residual;
            field.residual = {residual.gap.offset, residual.gap.rate, std::sqrt(residual.variance)};
        }
    }
    if (const auto& solution = node.solution) {
        const Period nominal = self.config.nominal_period;
        const SplitTime& time = solution->time;
        const Timestamp fast = time.fast.at(times.sent);
        const Duration lead = node.leaps.timescale().lead_at(fast);
        field.solution = {
            .fast = fast - lead,
            .fast_rate = time.fast.period.seconds / nominal.seconds - 1,
            .slow = time.slow.offset,
            .slow_rate = time.slow.rate,
            .earliest = solution->bound.at(times.sent).earliest - lead - times.received.error,
            .latest = solution->bound.at(times.received.at).latest - lead + times.received.error,
            .root = solution->route.root,
            .hops = static_cast<std::uint16_t>(solution->route.hops),
            .route_age = from_seconds(nominal.between(solution->route.vouched, times.sent)) + 1ns,
            .error = time.error,
            .fast_deviation = std::sqrt(time.fast_variance),
            .asymmetry = std::sqrt(time.misfit),
            .local = solution->route.local};
    }
    return field;
}

}  // namespace meshclock
