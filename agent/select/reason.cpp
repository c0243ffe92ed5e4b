// SPDX-License-Identifier: MIT OR GPL-2.0
#include "select/reason.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <functional>

#include "base/text.hpp"

namespace meshclock {
namespace {

using State = SourceState;

constexpr ReasonText kReasons[] = {
    {Reason::unresolved, "unresolved", State::unresolved, false, "has no address yet"},
    {Reason::awaited, "awaited", State::unreachable, false, "has not answered yet"},
    {Reason::no_reply, "no_reply", State::unreachable, true, "is unreachable",
     "{count} polls went unanswered"},
    {Reason::unauthentic, "unauthentic", State::unreachable, true,
     "answers, but its replies fail authentication", "{count} so far"},
    {Reason::denied, "denied", State::refused, true,
     "is no longer polled, because it refuses to serve this host"},
    {Reason::self, "self", State::refused, true, "is not used, because it is this agent itself"},
    {Reason::rate_limited, "rate_limited", State::unsynchronized, true,
     "asks for fewer polls, with the kiss code RATE", "the interval is now {span}"},
    {Reason::wrong_origin, "wrong_origin", State::unsynchronized, true,
     "answers, but does not echo the transmit timestamp of our requests"},
    {Reason::bad_timestamps, "bad_timestamps", State::unsynchronized, true,
     "answers with timestamps that cannot be true",
     "they are {span} apart, in a round trip of {limit}"},
    {Reason::no_time, "no_time", State::unsynchronized, false, "answers, but has no time to give"},
    {Reason::max_distance, "max_distance", State::unsynchronized, true,
     "is not used, because it admits to more error than max_distance allows",
     "{span}, against {limit}"},
    {Reason::inconsistent, "inconsistent", State::falseticker, true,
     "is not used, because its time is outside its own bound", "by {span}"},
    {Reason::before_floor, "before_floor", State::falseticker, true,
     "is not used, because its time is before this agent was built or last saved its state",
     "by {span}"},
    {Reason::outvoted, "outvoted", State::falseticker, true,
     "is not used, because other sources rule its time out",
     "it is {offset} from ours, and the bounds allow {limit}"},
    {Reason::no_majority, "no_majority", State::falseticker, true,
     "is not used, because no majority of the sources agrees on a time",
     "at most {count} of {total} do"},
    {Reason::jumped, "jumped", State::jumped, true,
     "contradicts its earlier replies or our bound, so the other sources are asked",
     "it is {offset} from our time, and the bounds allow {limit}"},
    {Reason::max_jump, "max_jump", State::jumped, true,
     "is refused, because its time has jumped further than max_jump lets one source move the clock",
     "by {offset}, against {limit}"},
    {Reason::measuring, "measuring", State::standby, false,
     "has not been measured for long enough yet"},
    {Reason::waiting, "waiting", State::standby, false,
     "has a time, and the agent waits briefly for other sources", "{count} more may answer"},
    {Reason::noselect, "noselect", State::standby, false,
     "is only watched, because of its setting noselect"},
    {Reason::disabled, "disabled", State::standby, false,
     "is only watched, because `meshclock source disable` has named it"},
    {Reason::unauthenticated, "unauthenticated", State::standby, false,
     "is only watched, because other servers are authenticated and it is not"},
    {Reason::reference, "reference", State::standby, false,
     "is only watched, because this host is a reference"},
    {Reason::duplicate, "duplicate", State::standby, false, "is the same agent as another source"},
    {Reason::not_utc, "not_utc", State::standby, false,
     "keeps a local time that is not UTC, and there is a better one"},
    {Reason::holdover, "holdover", State::standby, false,
     "has no reference in reach, and does not lead this node"},
    {Reason::not_preferred, "not_preferred", State::standby, false,
     "confirms the bound, while a source with prefer gives the time"},
    {Reason::one_way, "one_way", State::standby, false,
     "confirms the bound, but the link does not yet work both ways"},
    {Reason::no_bound, "no_bound", State::standby, true,
     "states no error, so it is used only while another source gives a bound"},
    {Reason::false_exchange, "false_exchange", State::disputed, true,
     "is disputed, because it shares exchanges that cannot have taken place", "{count} in a row"},
    {Reason::false_residual, "false_residual", State::disputed, true,
     "is disputed, because it reports a residual that the bounds rule out",
     "{offset}, against {limit}"},
    {Reason::short_cut, "short_cut", State::upstream, false,
     "is in use, and alone claims a shorter route, which is on trial",
     "it has agreed for {count} of {total} replies"},
    {Reason::far_out, "far_out", State::upstream, false,
     "is in use with less weight, because it is far from the other sources",
     "by {span}, where {limit} is usual"},
    {Reason::nearest, "nearest", State::upstream, false,
     "is in use, and is nearer a reference than this node", "its own bound is {span}"},
    {Reason::closes_loop, "closes_loop", State::neighbour, false,
     "is in use, to close a loop of the mesh", "its own bound is {span}"},
    {Reason::estimate_only, "estimate_only", State::upstream, false,
     "is in use for the estimate, but not for the bound, because it states no error"},
};
static_assert(std::size(kReasons) == static_cast<std::size_t>(Reason::estimate_only) + 1 &&
              std::ranges::adjacent_find(kReasons, std::greater_equal{}, &ReasonText::reason) ==
                  std::end(kReasons));

}  // namespace

std::span<const ReasonText> all_reasons() {
    return kReasons;
}

const ReasonText& text_of(Reason reason) {
    return kReasons[static_cast<std::size_t>(reason)];
}

std::string_view name_of(SourceState state) {
    return std::array{"unresolved", "unreachable", "refused", "unsynchronized", "falseticker",
                      "jumped",     "disputed",    "standby", "upstream",       "neighbour"}
        .at(static_cast<std::size_t>(state));
}

std::string explain(const Grounds& grounds) {
    const ReasonText& text = text_of(grounds.reason);
    return std::string{text.text} + (text.numbers.empty() ? "" : ": ") +
           fmt::format(fmt::runtime(text.numbers), fmt::arg("count", grounds.value),
                       fmt::arg("total", grounds.limit),
                       fmt::arg("span", format_duration(grounds.value)),
                       fmt::arg("offset", format_offset(grounds.value)),
                       fmt::arg("limit", format_duration(grounds.limit)));
}

}  // namespace meshclock
