// SPDX-License-Identifier: MIT OR GPL-2.0
// One filter for each shape of delay, blended by how well each has predicted. On most links
// most shapes soon lose. Those are guided by the best, which saves a third of the work.
#pragma once

#include <span>
#include <vector>

#include "link/shape_filter.hpp"

namespace meshclock::adaptive {

class FilterBank {
public:
    /// Takes its first guesses from `steps`, which it does not add. There must be at least one.
    explicit FilterBank(std::span<const Step> steps);

    /// False if a leg of the exchange was impossibly short.
    bool add(const Step& step, bool alike);

    /// Lets time pass with no exchange.
    void coast(const Step& step);

    [[nodiscard]] Belief belief(bool alike) const;
    [[nodiscard]] const ShapeFilter& best() const { return members_[best_].filter; }

    /// The path has changed: the floors are learnt again while the clock runs on.
    void shift_floors(double round_trip_change);

    /// The path is one whose floors are equal, and add up to about `round_trip`.
    void reset_floors(double round_trip, double error);

    /// The floors are equal, as was assumed at the start.
    void equalise_floors();

    void doubt_offset(double error);

    /// The far clock has jumped: the offset is taken from the step just added.
    void restart_offset(const Step& step, double rate_error);

private:
    struct Member {
        double score = 0;  ///< Recent log likelihood, less the best member's.
        double rally = 0;  ///< How far that has risen from its latest low.
        ShapeFilter filter;
    };

    [[nodiscard]] bool has_lost(const Member& member) const;

    template <typename Change>
    void revise(Change change) {
        for (Member& member : members_) {
            member.filter.revise(change);
        }
    }

    std::vector<Member> members_;
    std::size_t best_ = 0;
    double scored_ = 0;  ///< How many exchanges the scores rest on.
};

}  // namespace meshclock::adaptive
