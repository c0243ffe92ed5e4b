// SPDX-License-Identifier: MIT OR GPL-2.0
// Sources that are written down by hand, and a node that only runs select() on them.
#pragma once

#include <vector>

#include "catch.hpp"
#include "select/select.hpp"

namespace meshclock::selecting {

constexpr Timestamp kEpoch{1'800'000'000s};
constexpr PeriodRange kPeriods{{0.99999e-9}, {1.00001e-9}};

/// What a source says: it is so many seconds from the truth, give or take so many.
struct Claim {
    double offset = 0;
    double error = 1e-3;
};

class Panel {
public:
    /// All are servers, and have not answered yet.
    explicit Panel(std::size_t count) {
        while (sources.size() < count) {
            sources.push_back({.key = sources.size() + 1, .obstacle = Grounds{Reason::awaited}});
        }
    }

    [[nodiscard]] Timestamp truth() const { return kEpoch + Duration{own.now.count}; }

    void wait(double seconds) { own.now = own.nominal.after(own.now, seconds); }

    void make_peer(std::size_t index, unsigned hops, std::uint64_t root = kReferenceRoot) {
        sources[index].kind = SourceKind::peer;
        sources[index].route = {root, hops, own.now};
        sources[index].incarnation = 100 + index;
        sources[index].mutual = true;
    }

    /// It answers now, with fresh news of its root.
    void hear(std::size_t index, Claim claim) {
        Measurement& source = sources[index];
        const Timestamp time = truth() + from_seconds(claim.offset);
        const Duration error = from_seconds(claim.error);
        source.obstacle.reset();
        source.latest = source.bound = {own.now, {time - error, time + error}, kPeriods};
        source.asked = source.route.vouched = own.now;
        ++source.replies;
        source.link = {
            .fast = {own.now, time, own.nominal}, .variance = 1e-12, .round_trip = 2 * claim.error};
        source.distance = claim.error;
    }

    /// Selects, and keeps the result as a node does. Its estimate is the truth, if that fits.
    const Selection& decide() {
        own.clock = own.time ? own.time->time.fast.at(own.now) : Timestamp{};
        last = select(sources, own, memory, policy);
        memory = last.memory;
        if (last.bound && !last.disproved) {
            own.time = Solution{{.fast = {own.now, truth(), own.nominal}}, *last.bound, last.route};
            own.time->time.confine(*last.bound);
            own.inherited = false;
        }
        return last;
    }

    /// A second passes, and the first so many sources answer.
    const Selection& poll(const std::vector<Claim>& claims, unsigned times = 1) {
        while (times-- > 0) {
            wait(1);
            for (std::size_t i = 0; i < claims.size(); ++i) {
                hear(i, claims[i]);
            }
            decide();
        }
        return last;
    }

    /// A moment passes, and one source answers.
    const Selection& reply(std::size_t index, Claim claim) {
        wait(0.01);
        hear(index, claim);
        return decide();
    }

    /// The sources' reasons, parted by spaces.
    [[nodiscard]] std::string reasons() const {
        std::string words;
        for (const Verdict& verdict : last.verdicts) {
            words += (words.empty() ? "" : " ") + std::string{text_of(verdict.grounds.reason).word};
        }
        return words;
    }

    /// Whether readers are told that the time may be this far from the truth.
    [[nodiscard]] bool covers(double offset) const {
        const Bound& held = own.time.value().bound;
        const Bound published = memory.doubt ? hull(held, memory.doubt->rival, own.now) : held;
        return published.at(own.now).contains(truth() + from_seconds(offset));
    }

    std::vector<Measurement> sources;
    Belief own;
    Memory memory;
    Policy policy;
    Selection last;
};

}  // namespace meshclock::selecting
