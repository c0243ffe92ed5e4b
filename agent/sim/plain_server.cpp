// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/plain_server.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock::sim {
namespace {

// The header's layout: RFC 5905, figure 8.
constexpr std::size_t kStratum = 1;
constexpr std::size_t kPoll = 2;
constexpr std::size_t kPrecision = 3;
constexpr std::size_t kRootDelay = 4;
constexpr std::size_t kRootDispersion = 8;
constexpr std::size_t kReferenceId = 12;
constexpr std::size_t kReferenceTime = 16;
constexpr std::size_t kOriginTime = 24;
constexpr std::size_t kReceiveTime = 32;
constexpr std::size_t kTransmitTime = 40;
constexpr std::size_t kHeaderSize = 48;

constexpr unsigned kModeBits = 0x07;
constexpr unsigned kVersionBits = 0x38;
constexpr unsigned kClientMode = 3;
constexpr unsigned kServerMode = 4;
constexpr std::uint64_t kSecondsFrom1900To1970 = 2'208'988'800;
constexpr std::uint64_t kBillion = 1'000'000'000;

void put_word(Outgoing& packet, std::size_t at, std::uint64_t value) {
    for (std::size_t i = 0; i < 4; ++i) {
        packet.buffer[at + i] = static_cast<std::uint8_t>(value >> (24 - 8 * i));
    }
}

void put_time(Outgoing& packet, std::size_t at, Timestamp time) {
    const auto ns = static_cast<std::uint64_t>(unix_ns(time));
    put_word(packet, at, ns / kBillion + kSecondsFrom1900To1970);
    put_word(packet, at + 4, (((ns % kBillion) << 32U) + kBillion - 1) / kBillion);
}

}  // namespace

Outgoing plain_reply(std::span<const std::uint8_t> request, Timestamp time, const NodeSpec& spec) {
    const ServerSpec& habits = spec.server;
    Outgoing reply;
    if (request.size() < kHeaderSize || (request[0] & kModeBits) != kClientMode ||
        (habits.version != 0 && (request[0] & kVersionBits) >> 3U != habits.version)) {
        return reply;
    }
    reply.size = kHeaderSize;
    reply.buffer[0] = static_cast<std::uint8_t>((request[0] & kVersionBits) | kServerMode);
    reply.buffer[kStratum] = habits.stratum;
    reply.buffer[kPoll] = request[kPoll];
    reply.buffer[kPrecision] = static_cast<std::uint8_t>(habits.precision);
    put_word(reply, kRootDelay, static_cast<std::uint64_t>(std::ceil(habits.root_delay * 0x1p16)));
    const Duration tick{
        std::max<std::int64_t>(static_cast<std::int64_t>(std::ldexp(1e9, habits.precision)), 1)};
    time -= time.time_since_epoch() % tick;
    put_word(reply, kRootDispersion,
             static_cast<std::uint64_t>(std::ceil(spec.claimed_error * 0x1p16)));
    std::copy_n("XSIM", 4, &reply.buffer[kReferenceId]);
    std::copy_n(&request[kTransmitTime], 8, &reply.buffer[kOriginTime]);
    for (const std::size_t field : {kReferenceTime, kReceiveTime, kTransmitTime}) {
        put_time(reply, field, time);
    }
    return reply;
}

}  // namespace meshclock::sim
