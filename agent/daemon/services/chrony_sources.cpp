// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/chrony_sources.hpp"

#include <cctype>
#include <cmath>

#include "auth/reference_id.hpp"
#include "clock/published_clock.hpp"
#include "ntp/packet.hpp"

namespace meshclock::chrony {
namespace {

constexpr std::size_t kNameSize = 256;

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

char letter_of(StampSource stamps) {
    return stamps == StampSource::hardware ? 'H' : stamps >= StampSource::socket ? 'K' : 'D';
}

}  // namespace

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

double residual_ppm(const LinkReport& link, const AgentStatus& status) {
    return link.period && status.time()
               ? (from_fixed(status.formula.period).seconds / link.period->seconds - 1) * 1e6
               : 0;
}

double skew_ppm(const LinkReport& link) {
    return 3 * link.rate_error * 1e6;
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
        .real(source.bound ? *source.bound + std::abs(link.samples.offset) : 0);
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
    // chrony's names have no port, and a pool's members have the pool's, without their numbers.
    std::string name = listed.source.name.substr(0, listed.source.name.rfind('/'));
    if (name.starts_with('[')) {
        name = name.substr(1, name.find(']') - 1);
    } else if (std::ranges::count(name, ':') == 1) {
        name.resize(name.find(':'));
    }
    name.resize(std::min(name.size(), kNameSize - 1));
    Reply reply{Format::source_name};
    reply.body.bytes.assign(name.begin(), name.end());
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

}  // namespace meshclock::chrony
