// SPDX-License-Identifier: MIT OR GPL-2.0
// Why a source is used or not, in the words that reach the operator. docs/monitoring.md lists them.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace meshclock {

enum class SourceState : std::uint8_t {
    unresolved,      ///< It has no address yet.
    unreachable,     ///< None of the last 8 polls was answered.
    refused,         ///< It will not serve this host, or is this agent.
    unsynchronized,  ///< It answers, but gives no time that can be used.
    falseticker,     ///< Its time has been shown to be false.
    jumped,          ///< It contradicts itself or the node, and is not followed yet.
    disputed,        ///< In use, but it makes claims that cannot be true.
    standby,         ///< Sound, but not in use.
    upstream,        ///< In use, and nearer a reference than this node.
    neighbour,       ///< In use, to close loops.
};

enum class Reason : std::uint8_t {
    // Why it gives no time.
    unresolved,
    awaited,
    no_reply,
    unauthentic,
    denied,
    self,
    rate_limited,
    wrong_origin,
    bad_timestamps,
    no_time,
    max_distance,
    inconsistent,
    // Why its time is not believed.
    before_floor,
    outvoted,
    no_majority,
    jumped,
    max_jump,
    // Why it is not needed.
    measuring,
    waiting,
    noselect,
    disabled,
    unauthenticated,
    reference,
    duplicate,
    not_utc,
    holdover,
    not_preferred,
    one_way,
    no_bound,
    // Why it is used.
    false_exchange,
    false_residual,
    short_cut,
    far_out,
    nearest,
    closes_loop,
    estimate_only,
};

/// A reason, and the numbers that decided it. They are seconds or counts.
struct Grounds {
    Reason reason = Reason::unresolved;
    double value = 0;
    double limit = 0;
};

struct ReasonText {
    Reason reason;
    std::string_view word;  ///< Stable from release to release.
    SourceState state;
    bool warns;
    std::string_view text;       ///< Follows the source's name.
    std::string_view numbers{};  ///< A format for those of a Grounds.
};

std::span<const ReasonText> all_reasons();
const ReasonText& text_of(Reason reason);
std::string_view name_of(SourceState state);

/// A sentence without its subject or its full stop: "is unreachable: 8 polls went unanswered".
std::string explain(const Grounds& grounds);

}  // namespace meshclock
