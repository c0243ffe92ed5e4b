// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/chrony_protocol.hpp"

#include <algorithm>
#include <cctype>
#include <cmath>

#include "auth/reference_id.hpp"
#include "clock/published_clock.hpp"
#include "daemon/services/chrony_reply.hpp"
#include "ntp/packet.hpp"

namespace meshclock::chrony {
namespace {

constexpr std::uint8_t kVersion = 6;
constexpr std::uint8_t kOldestVersionToTell = 5;
constexpr std::uint8_t kRequest = 1;
constexpr std::uint8_t kReply = 2;
constexpr std::size_t kReplyHeader = 28;
constexpr std::size_t kHostSize = 20;
constexpr std::size_t kNameSize = 256;
constexpr std::uint16_t kCommands = 75;
constexpr std::uint32_t kLocalClockId = 0x7f7f0101;
constexpr std::uint32_t kNever = UINT32_MAX;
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

enum class Format : std::uint16_t {
    none = 1,
    count_sources = 2,
    source_data = 3,
    tracking = 5,
    source_stats = 6,
    activity = 12,
    server_stats_1 = 14,
    ntp_data_1 = 16,
    source_name = 19,
    auth_data = 20,
    server_stats_2 = 22,
    select_data = 23,
    server_stats_3 = 24,
    server_stats_4 = 25,
    ntp_data_2 = 26,
};

enum class Status : std::uint16_t {
    success = 0,
    not_authorised = 2,
    invalid = 3,
    no_such_source = 4,
    not_enabled = 6,
    no_rtc = 13,
    inactive = 15,
    bad_version = 18,
    bad_length = 19,
};

struct Reply {
    Format format = Format::none;
    Body body{};
    Status status = Status::success;
};

Reply refusal(Status status) {
    return {.status = status};
}

/// A source, as the protocol's clients know it.
struct Listed {
    const SourceReport& source;
    Host host;  ///< Of no family for a clock on this host.
    std::uint32_t reference_id;

    [[nodiscard]] LinkReport link() const { return source.link.value_or(LinkReport{}); }
    [[nodiscard]] std::uint32_t age() const {
        return source.link ? static_cast<std::uint32_t>(std::clamp(source.link->age, 0.0, 1e9))
                           : kNever;
    }
};

/// A short name as it is, and otherwise three letters and the clock's number, as in PHC0.
std::uint32_t id_of_clock(const std::string& name, std::size_t number) {
    constexpr std::string_view kDigits = "0123456789ABCDEFG";
    std::string letters = name;
    if (name.size() > 4) {
        letters.resize(3);
        std::ranges::transform(letters, letters.begin(),
                               [](unsigned char c) { return static_cast<char>(std::toupper(c)); });
        letters += kDigits[number % kDigits.size()];
    }
    letters.resize(4);
    return ntp::tag(std::span<const char, 5>{letters.c_str(), 5});
}

std::vector<Listed> list_sources(const NodeReport& report) {
    std::vector<Listed> listed;
    std::size_t clocks = 0;
    for (const SourceReport& source : report.sources) {
        if (source.removed) {
            continue;
        }
        if (source.kind >= SourceKind::reference) {
            listed.push_back({source, {}, id_of_clock(source.name, clocks++)});
        } else if (!source.address) {
            const auto id = static_cast<std::uint32_t>(&source - report.sources.data() + 1);
            listed.push_back({source, Host::of_number(Family::unresolved, id), 0});
        } else {
            const Address& address = source.address->address;
            const std::uint32_t id = auth::reference_id_of(address);
            listed.push_back({source,
                              address.is_v4() ? Host::of_number(Family::ipv4, id)
                                              : Host{Family::ipv6, address.bytes},
                              id});
        }
    }
    return listed;
}

/// How fast our clock runs against the source's.
double residual_ppm(const LinkReport& link, const AgentStatus& status) {
    return link.period && status.time()
               ? (from_fixed(status.formula.period).seconds / link.period->seconds - 1) * 1e6
               : 0;
}

/// chrony's skew is a limit, and not one standard deviation.
double skew_ppm(const LinkReport& link) {
    return 3 * link.rate_error * 1e6;
}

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

/// The letter in `chronyc selectdata`.
char letter_of(const SourceReport& source) {
    if (source.weight > 0) {
        return source.leads ? '*' : '+';
    }
    switch (source.grounds.reason) {
        case Reason::noselect:
        case Reason::disabled:
        case Reason::reference:
            return 'N';
        case Reason::no_time:
        case Reason::holdover:
            return 's';
        case Reason::max_distance:
            return 'd';
        case Reason::no_reply:
            return source.link ? 'S' : 'M';
        case Reason::waiting:
            return 'w';
        case Reason::unauthenticated:
            return 'T';
        case Reason::not_preferred:
            return 'P';
        case Reason::not_utc:
            return 'O';
        case Reason::one_way:
        case Reason::duplicate:
        case Reason::no_bound:
            return 'D';
        default:
            return source.state == SourceState::falseticker || source.state == SourceState::jumped
                       ? 'x'
                       : 'M';
    }
}

Reply source_data(const Listed& listed) {
    const SourceReport& source = listed.source;
    // In the order of the protocol's numbers: selected, unusable, falseticker, jittery, combined,
    // not combined.
    constexpr std::string_view kStates = "*?x~+-";
    const char letter = letter_of(source);
    const std::size_t state =
        kStates.find(letter == 'P' || letter == 'D' || letter == 'T' ? '-' : letter);
    const bool is_clock = listed.host.family == Family::none;
    const LinkReport link = listed.link();
    const double ahead = source.bound ? -(link.offset + link.samples.offset) : 0;
    Reply reply{Format::source_data};
    reply.body.host(is_clock ? Host::of_number(Family::ipv4, listed.reference_id) : listed.host)
        .half(static_cast<int>(std::lround(std::log2(source.poll))))
        .half(source.reply ? source.reply->stratum : 0)
        .half(state != std::string_view::npos ? static_cast<int>(state) : 1)
        .half(is_clock                          ? 2
              : source.kind == SourceKind::peer ? 1
                                                : 0)
        .half(0)
        .half(source.reach)
        .word(listed.age())
        .real(ahead)
        .real(ahead)
        .real(source.bound.value_or(0));
    return reply;
}

Reply source_stats(const Listed& listed, const AgentStatus& status) {
    const LinkReport link = listed.link();
    Reply reply{Format::source_stats};
    reply.body.word(listed.reference_id)
        .host(listed.host)
        .word(link.samples.count)
        .word(link.samples.runs)
        .word(std::llround(std::clamp(link.samples.span, 0.0, 1e9)))
        .real(link.samples.scatter)
        .real(residual_ppm(link, status))
        .real(skew_ppm(link))
        .real(-link.offset)
        .real(std::sqrt(link.variance));
    return reply;
}

Reply select_data(const Listed& listed) {
    const SourceReport& source = listed.source;
    const int options = (source.noselect ? 1 : 0) | (source.prefer ? 2 : 0);
    const std::uint8_t leap = source.reply  ? source.reply->leap
                              : source.link ? 0
                                            : ntp::kLeapUnsynchronized;
    Reply reply{Format::select_data};
    reply.body.word(listed.reference_id)
        .host(listed.host)
        .byte(letter_of(source))
        .byte(source.authentication != Authentication::none ? 1 : 0)
        .byte(leap)
        .byte(0)
        .half(options)
        .half(options | (source.grounds.reason == Reason::disabled ? 1 : 0))
        .word(listed.age())
        .real(1)
        .real(-listed.link().latest)
        .real(-listed.link().earliest);
    return reply;
}

char letter_of(StampSource stamps) {
    return stamps == StampSource::hardware ? 'H' : stamps >= StampSource::socket ? 'K' : 'D';
}

/// A client pads its request to the length of the reply that it knows, and so shows its age.
Reply ntp_data(const Listed& listed, std::size_t room) {
    constexpr std::size_t kNewerSize = 144;
    constexpr int kAllTests = 0x3ff;
    const SourceReport& source = listed.source;
    const ReplyReport said = source.reply.value_or(ReplyReport{});
    const LinkReport link = listed.link();
    Reply reply{room >= kNewerSize ? Format::ntp_data_2 : Format::ntp_data_1};
    reply.body.host(listed.host)
        .host({})
        .half(source.address ? source.address->port : 0)
        .byte(said.leap)
        .byte(said.version)
        .byte(said.mode)
        .byte(said.stratum)
        .add(said.poll)
        .add(said.precision)
        .real(said.root_delay)
        .real(said.root_dispersion)
        .word(said.reference_id)
        .time(said.reference)
        .real(source.bound ? link.offset + link.samples.offset : 0)
        .real(link.samples.round_trip)
        .real(source.reply ? std::exp2(said.precision) : 0)
        .real(link.samples.response_time)
        .real(0)
        .half((source.bound ? kAllTests : 0) | (source.true_departures ? 0x4000 : 0) |
              (source.authentication != Authentication::none ? 0x8000 : 0))
        .byte(letter_of(source.tx_stamps))
        .byte(letter_of(source.rx_stamps))
        .word(source.sent)
        .word(source.received + source.auth_failures)
        .word(source.received)
        .word(source.received);
    if (reply.format == Format::ntp_data_1) {
        reply.body.reserved(3);
        return reply;
    }
    const std::uint64_t usual = source.received - std::min(source.missed_stamps, source.received);
    for (const char letter : {'K', 'H'}) {
        reply.body.word(letter_of(source.tx_stamps) == letter ? usual : 0)
            .word(letter_of(source.rx_stamps) == letter ? usual : 0);
    }
    reply.body.reserved(4);
    return reply;
}

Reply source_name(const Listed& listed) {
    const std::string& name = listed.source.name;
    Reply reply{Format::source_name};
    // A pool's members have its name, without their numbers.
    reply.body.bytes.assign(
        name.begin(), name.begin() + static_cast<std::ptrdiff_t>(
                                         std::min({name.rfind('/'), name.size(), kNameSize - 1})));
    reply.body.bytes.resize(kNameSize);
    return reply;
}

Reply auth_data(const Listed& listed) {
    const Authentication kind = listed.source.authentication;
    Reply reply{Format::auth_data};
    reply.body.half(kind == Authentication::nts    ? 2
                    : kind == Authentication::none ? 0
                                                   : 1)
        .half(0)
        .word(listed.source.key.value_or(0))
        .word(0)
        .word(kNever)
        .word(0)
        .word(0);
    return reply;
}

Reply activity(std::span<const Listed> sources) {
    const auto count = [sources](Family family) {
        return std::ranges::count_if(
            sources, [family](const Listed& any) { return any.host.family == family; });
    };
    Reply reply{Format::activity};
    reply.body.word(count(Family::ipv4) + count(Family::ipv6))
        .word(0)
        .word(0)
        .word(0)
        .word(count(Family::unresolved));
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
