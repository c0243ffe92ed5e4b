// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/lie.hpp"

#include <array>

#include "ntp/packet.hpp"

namespace meshclock::sim {
namespace {

void alter_solution(ntp::MeshField::Solution& solution, const Lie& lie, Timestamp truth,
                    Duration shift) {
    solution.fast += shift + from_seconds(lie.estimate);
    solution.fast_rate += lie.drift;
    if (lie.bound) {
        solution.earliest = solution.latest = truth + from_seconds(*lie.bound);
    }
    solution.earliest += shift;
    solution.latest += shift;
    if (lie.hops) {
        solution.root = 0;
        solution.hops = static_cast<std::uint16_t>(*lie.hops);
        solution.route_age = {};
    }
    if (lie.weight) {
        solution.error = solution.fast_deviation = 0;
    }
}

void alter_link(ntp::MeshField& field, const Lie& lie) {
    if (field.residual) {
        field.residual->offset += lie.residual;
        field.residual->deviation *= lie.weight ? 0 : 1;
    }
    if (field.shared) {
        field.shared->replier_sent += from_seconds(lie.shared);
        field.shared->replier_received += from_seconds(lie.shared);
    }
}

}  // namespace

Outgoing falsified(const Outgoing& reply, const Lie& lie, Timestamp truth, double age) {
    std::optional<ntp::Packet> packet = ntp::parse(reply.bytes());
    if (!packet) {
        return reply;
    }
    const Duration shift = from_seconds(lie.time + lie.drift * age);
    for (ntp::WireTime* time : {&packet->receive, &packet->transmit}) {
        *time = ntp::to_wire(ntp::from_wire(*time) + shift);
    }
    packet->transmit = ntp::to_wire(ntp::from_wire(packet->transmit) + from_seconds(lie.late));
    packet->origin.bits &= lie.rounded_origin ? ~std::uint64_t{0xfff} : ~std::uint64_t{0};
    if (auto& field = packet->mesh) {
        alter_link(*field, lie);
        if (field->solution) {
            alter_solution(*field->solution, lie, truth, shift);
        }
    }
    if (lie.kiss != Kiss::none) {
        constexpr std::array kCodes{0U, ntp::tag("RATE"), ntp::tag("DENY"), ntp::tag("RSTR")};
        packet->leap = ntp::kLeapUnsynchronized;
        packet->stratum = 0;
        packet->poll = static_cast<std::int8_t>(lie.kiss_poll.value_or(packet->poll));
        packet->reference_id = kCodes.at(static_cast<std::size_t>(lie.kiss));
        // A stranger has not seen the request.
        packet->origin.bits += lie.forged ? 1 : 0;
    }
    Outgoing altered = reply;
    ntp::write(*packet, altered.long_bytes.empty() ? std::span<std::uint8_t>{altered.buffer}
                                                   : altered.long_bytes);
    return altered;
}

}  // namespace meshclock::sim
