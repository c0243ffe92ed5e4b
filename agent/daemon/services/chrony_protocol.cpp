// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/chrony_protocol.hpp"

#include <algorithm>
#include <cmath>

#include "daemon/services/chrony_sources.hpp"
#include "ntp/packet.hpp"

namespace meshclock::chrony {
namespace {

constexpr std::uint8_t kVersion = 6;
constexpr std::uint8_t kOldestVersionToTell = 5;
constexpr std::uint8_t kRequest = 1;
constexpr std::uint8_t kReply = 2;
constexpr std::size_t kReplyHeader = 28;
constexpr std::size_t kHostSize = 20;
constexpr std::uint16_t kCommands = 75;
constexpr std::uint32_t kLocalClockId = 0x7f7f0101;
// Without a bound, the usual formula must still give a true one: this is 136 years.
constexpr double kNoBound = 0x1p32;

enum class Command : std::uint16_t {
    count_sources = 14,
    source_data = 15,
    check_access = 25,
    check_command_access = 26,
    tracking = 33,
    source_stats = 34,
    rtc = 35,
    manual_list = 41,
    activity = 44,
    smoothing = 51,
    server_stats = 54,
    ntp_data = 57,
    source_name = 65,
    auth_data = 67,
    clients = 68,
    select_data = 69,
};

Reply tracking(const Facts& facts, std::span<const Listed> sources) {
    const AgentStatus& status = facts.status;
    const auto leader =
        std::ranges::find_if(sources, [](const Listed& any) { return any.source.leads; });
    const bool led = leader != sources.end() && !status.report.local_time;
    const Provenance place =
        status.report.provenance.value_or(Provenance{.leap = ntp::kLeapUnsynchronized});
    const LinkReport link = led ? leader->link() : LinkReport{};
    const std::optional<Timestamp> time = status.time();
    const double correction = time ? to_seconds(*time - status.system_time) : 0;
    const auto [delay, dispersion] =
        time ? status.root_distance() : AgentStatus::RootDistance{0, kNoBound};
    // The sum in the formula must outlast the rounding of its three terms, here and in print.
    const double rounding = (std::abs(correction) + delay + dispersion) * 0x1p-22 + 2e-9;
    Reply reply{Format::tracking};
    reply.body
        .word(led                        ? leader->reference_id
              : status.report.local_time ? kLocalClockId
                                         : place.reference_id)
        .host(led ? leader->host : Host{})
        .half(place.stratum)
        .half(place.leap)
        .time(from_unix_ns(time ? status.formula.time_ns : 0))
        .real(correction)
        .real(facts.last_offset)
        .real(facts.rms_offset)
        .real(facts.frequency_ppm)
        .real(residual_ppm(link, status))
        .real(skew_ppm(link))
        .real(delay)
        .real(dispersion + rounding)
        .real(facts.update_interval);
    return reply;
}

std::uint64_t count_in(const AgentStatus& status, std::string_view key) {
    const auto field = std::ranges::find(status.fields, key, &StatusField::key);
    const auto* count =
        field != status.fields.end() ? std::get_if<std::int64_t>(&field->value) : nullptr;
    return count != nullptr ? *count : 0;
}

/// The newest of the four formats for which there is room.
Reply server_stats(const Facts& facts, std::size_t room) {
    const PacketCounts& packets = facts.status.report.packets;
    const std::uint64_t requests = packets.requests_served + packets.rate_limited;
    const std::uint64_t failed = count_in(facts.status, "nts_exchanges_failed");
    const auto stamped = [&packets](StampSource where) {
        return packets.served_by_stamp[static_cast<std::size_t>(where)];
    };
    const std::uint64_t counts[] = {
        requests, count_in(facts.status, "nts_exchanges") + failed, facts.commands,
        packets.rate_limited, failed, facts.commands_dropped, 0, packets.served_authenticated,
        packets.served_interleaved, 0, 0,
        // Receive and transmit stamps: the daemon's, the kernel's, and the hardware's.
        stamped(StampSource::user), packets.requests_served - packets.served_interleaved,
        stamped(StampSource::socket) + stamped(StampSource::bpf), packets.served_interleaved,
        stamped(StampSource::hardware), 0};
    constexpr std::size_t kReserved = 8;
    Reply reply{Format::server_stats_4};
    if (room >= sizeof counts + 4 * kReserved) {
        for (const std::uint64_t count : counts) {
            reply.body.add(count);
        }
        reply.body.reserved(kReserved);
        return reply;
    }
    for (const auto& [format, size] :
         {std::pair{Format::server_stats_3, 11U}, {Format::server_stats_2, 8U}}) {
        if (room >= 4 * std::size_t{size}) {
            for (const std::uint64_t count : std::span{counts}.first(size)) {
                reply.body.word(count);
            }
            return {format, reply.body};
        }
    }
    reply.body.word(requests)
        .word(facts.commands)
        .word(packets.rate_limited)
        .word(facts.commands_dropped)
        .word(0);
    return {Format::server_stats_1, reply.body};
}

/// `room` is for the reply's body.
Reply about_source(Command command, ntp::ByteReader in, std::size_t room, const Facts& facts) {
    const std::vector<Listed> sources = list_sources(facts.status.report);
    const bool by_address = command == Command::ntp_data || command == Command::source_name ||
                            command == Command::auth_data;
    if (by_address && in.left() < kHostSize) {
        return refusal(Status::bad_length);
    }
    const std::size_t index =
        by_address ? std::ranges::find(sources, Host::read(in), &Listed::host) - sources.begin()
                   : in.take<std::uint32_t>();
    if (index >= sources.size() || (by_address && sources[index].host.family == Family::none)) {
        return refusal(Status::no_such_source);
    }
    switch (command) {
        case Command::source_data:
            return source_data(sources[index]);
        case Command::source_stats:
            return source_stats(sources[index], facts.status);
        case Command::select_data:
            return select_data(sources[index]);
        case Command::ntp_data:
            return ntp_data(sources[index], room);
        case Command::source_name:
            return source_name(sources[index]);
        default:
            return auth_data(sources[index]);
    }
}

Reply reply_to(Command command, ntp::ByteReader in, std::size_t room, const Facts& facts) {
    switch (command) {
        case Command::tracking:
            return tracking(facts, list_sources(facts.status.report));
        case Command::count_sources:
            return {Format::count_sources, Body{}.word(list_sources(facts.status.report).size())};
        case Command::activity:
            return activity(list_sources(facts.status.report));
        case Command::server_stats:
            return server_stats(facts, room);
        case Command::source_data:
        case Command::source_stats:
        case Command::select_data:
        case Command::ntp_data:
        case Command::source_name:
        case Command::auth_data:
            return about_source(command, in, room, facts);
        case Command::rtc:
            return refusal(Status::no_rtc);
        case Command::clients:
            return refusal(Status::inactive);
        case Command::check_access:
        case Command::check_command_access:
        case Command::manual_list:
        case Command::smoothing:
            return refusal(Status::not_enabled);
    }
    return refusal(static_cast<std::uint16_t>(command) < kCommands ? Status::not_authorised
                                                                   : Status::invalid);
}

}  // namespace

std::uint32_t to_float(double value) {
    constexpr int kBits = 25;
    constexpr double kLargest = 0x1p61;
    int exponent = 0;
    const double fraction =
        std::frexp(std::isnan(value) ? 0 : std::clamp(value, -kLargest, kLargest), &exponent);
    long coefficient = std::lround(std::ldexp(fraction, kBits - 1));
    if (coefficient == 1L << (kBits - 1)) {
        coefficient /= 2;
        ++exponent;
    }
    if (coefficient == 0 || exponent + 1 < -64) {
        return 0;
    }
    return static_cast<std::uint32_t>(exponent + 1) << kBits |
           (static_cast<std::uint32_t>(coefficient) & ((1U << kBits) - 1));
}

std::vector<std::uint8_t> answer(std::span<const std::uint8_t> request, const Facts& facts) {
    if (request.size() < kReplyHeader || request.size() > kLongestRequest) {
        return {};
    }
    ntp::ByteReader in{request};
    const auto version = in.take<std::uint8_t>();
    if (version < kOldestVersionToTell || in.take<std::uint8_t>() != kRequest ||
        in.take<std::uint16_t>() != 0) {
        return {};
    }
    const auto command = in.take<std::uint16_t>();
    in.take<std::uint16_t>();  // How often it has been sent.
    const auto sequence = in.take<std::uint32_t>();
    in.take<std::uint64_t>();
    const std::size_t room = request.size() - kReplyHeader;
    Reply reply = version == kVersion ? reply_to(static_cast<Command>(command), in, room, facts)
                                      : refusal(Status::bad_version);
    if (reply.body.bytes.size() > room) {
        reply = refusal(Status::bad_length);
    }
    Body whole;
    whole.byte(kVersion)
        .byte(kReply)
        .half(0)
        .add(command)
        .half(static_cast<int>(reply.format))
        .half(static_cast<int>(reply.status))
        .half(0)
        .word(0)
        .add(sequence)
        .word(0)
        .word(0);
    whole.bytes.insert(whole.bytes.end(), reply.body.bytes.begin(), reply.body.bytes.end());
    return whole.bytes;
}

}  // namespace meshclock::chrony
