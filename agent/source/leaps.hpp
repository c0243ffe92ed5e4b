// SPDX-License-Identifier: MIT OR GPL-2.0
// Decides whether there is a leap second, and takes it out of what the sources say.
// docs/leap-seconds.md gives the rules.
#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "clock/leap_list.hpp"
#include "ntp/packet.hpp"
#include "source/actions.hpp"

namespace meshclock {

struct LinkNews;

/// What the host knows.
struct LeapFacts {
    LeapMode mode = LeapMode::step;
    std::optional<LeapList> list{};
    std::optional<Duration> kernel_tai{};  ///< TAI less UTC.
    /// Set on a reference, whose leaps are its kernel's: what that will do, as a leap indicator.
    std::optional<std::uint8_t> kernel_indicator{};
};

/// What one source has shown of leap seconds.
struct LeapBallot {
    bool votes = false;
    std::optional<Leap> announces;  ///< In its latest reply.
    std::optional<Leap> announced;  ///< The same, kept once the leap has passed.
    std::optional<Leap> silent_on;  ///< A leap that it was heard not to announce.
    bool smears = false;            ///< Its time is off ours in the way that a smear of that is.
    bool unsmeared = false;         ///< A smear was taken out of its latest reply.
    bool reported = false;
    std::optional<Timestamp> heard;  ///< Its time in its latest reply.
    /// To add to the limits of its latest reply and, squared, to its variance.
    Duration doubt{};
};

enum class LeapVerdict {
    use,
    skip,    ///< It is too near the leap to tell on which side. Keep the earlier offer.
    afresh,  ///< Use it, but first forget the source's earlier exchanges: they were misread.
};

class Leaps {
public:
    void set_facts(LeapFacts facts) { facts_ = std::move(facts); }

    /// Turns a synchronized reply's times into uniform time, in place: those of `solution` if it is
    /// a peer's, and else those of `news`.
    LeapVerdict admit(LeapBallot& ballot, std::string_view name, const ntp::Packet& reply,
                      LinkNews& news, ntp::MeshField::Solution* solution, Actions& actions) const;

    /// The same for a clock on this host. Empty if the reading must be skipped.
    std::optional<Timestamp> admit_local(LeapBallot& ballot, Timestamp utc,
                                         std::uint8_t indicator) const;

    struct TaiOffset {
        Duration value;  ///< TAI less UTC.
        bool assumed;    ///< It is the last of an expired list, and no leap has been announced.
    };
    /// For reading a clock that keeps TAI.
    [[nodiscard]] std::optional<TaiOffset> tai_offset_at(Timestamp tai) const;

    /// Call it before each publication, and after each reply while there is no time. `voters` are
    /// the sources upstream, or all of them while there is no time.
    void review(std::span<const LeapBallot* const> voters, const std::optional<TimeLine>& ours,
                Actions& actions);

    [[nodiscard]] const LeapFacts& facts() const { return facts_; }
    [[nodiscard]] LeapMode mode() const { return facts_.mode; }
    [[nodiscard]] const Timescale& timescale() const { return timescale_; }
    [[nodiscard]] const std::optional<TaiLead>& tai() const { return tai_; }

    /// NTP's leap indicator for a reply at this time.
    [[nodiscard]] std::uint8_t indicator(Timestamp utc) const {
        const auto& leap = timescale_.leap;
        if (!leap || utc >= leap->midnight || utc < leap->midnight - 24h) {
            return 0;
        }
        return indicator_of(leap->seconds);
    }

private:
    /// One reply's time, and how far an honest server's may be from ours.
    struct Reading {
        Timestamp utc;
        Cycles at;
        Duration margin;
        Timestamp previous;  ///< The time in the reply before it.
    };

    [[nodiscard]] const LeapList* list_for(Timestamp utc) const;
    [[nodiscard]] std::optional<Leap> leap_near(Timestamp utc) const;
    bool judge_silence(LeapBallot& ballot, const Leap& leap, const Reading& reading) const;
    void report(LeapBallot& ballot, std::string_view name, Actions& actions) const;

    void decide(std::span<const LeapBallot* const> voters, Timestamp utc, Actions& actions);
    void adopt(const std::optional<Leap>& leap, std::string_view by, Actions& actions);
    void recall(Timestamp utc);
    void follow_tai(Timestamp uniform);

    LeapFacts facts_;
    Timescale timescale_;
    std::optional<TimeLine> ours_;
    std::optional<Leap> rumour_;         ///< What a voter announces, believed or not.
    std::optional<Leap> disputed_;       ///< The last rumour that was reported as not believed.
    std::optional<Timestamp> unlisted_;  ///< The first leap announced after the list's expiry.
    bool foreseen_ = false;              ///< The timescale's leap was known before it came.
    std::optional<TaiLead> tai_;
    std::optional<Duration> kernel_tai_seen_;
    Duration kernel_tai_lead_{};
};

}  // namespace meshclock
