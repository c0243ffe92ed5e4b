// SPDX-License-Identifier: MIT OR GPL-2.0
// A Bayesian filter for one link, given the shape of its delays.
//
// Each direction is a separate, lopsided constraint: a packet may be late, but not early. After
// each, the belief is matched to a Gaussian again. There is one belief for each level of
// oscillator wander, weighted by how well it has predicted (an interacting multiple model filter).
#pragma once

#include <array>

#include "link/belief.hpp"
#include "link/delay_model.hpp"
#include "link/recent_minimum.hpp"

namespace meshclock::adaptive {

class ShapeFilter {
public:
    ShapeFilter(Shape shape, double scale, const Belief& prior);

    struct Outcome {
        double log_likelihood = 0;
        bool impossible = false;
    };

    /// `alike` pools what the two directions have learnt of their noise.
    Outcome add(const Step& step, bool alike);
    /// The same for a fraction of the work: it keeps one belief, and takes the wander from `guide`,
    /// which has had the step already. The next add() starts every level from that belief.
    Outcome add_guided(const Step& step, bool alike, const ShapeFilter& guide);
    void coast(const Step& step);

    [[nodiscard]] const Shape& shape() const { return delays_[0].shape(); }
    [[nodiscard]] const Belief& belief() const { return belief_; }

    /// The belief with each floor at the lower edge of its delays. A blurred shape's own floor lies
    /// inside the blur, and so is not the same in two directions that are not `alike`.
    [[nodiscard]] Belief at_edges(bool alike) const;

    /// Of the round trip's noise: its typical size, and the part that goes below the floor.
    [[nodiscard]] double scale() const { return delays_[0].scale() + delays_[1].scale(); }
    [[nodiscard]] double blur() const;

    /// Applies the same change to every belief.
    template <typename Change>
    void revise(Change change) {
        if (guided_) {
            return change(belief_);
        }
        for (Level& level : levels_) {
            change(level.belief);
        }
        combine();
    }

private:
    struct Level {
        Belief belief;
        double probability = 0;
    };

    void advance(const Step& step);
    void advance(Belief& belief, const Step& step, std::size_t level) const;
    template <std::size_t N>
    Outcome observe(std::array<Level, N>& levels, const Step& step, bool alike);
    template <std::size_t N>
    Outcome observe_leg(std::array<Level, N>& levels, std::size_t direction, double delay);
    void combine();

    std::array<DelayModel, 2> delays_;  ///< Outward, then back.
    std::array<RecentMinimum, 2> edges_;
    Belief belief_;
    std::size_t likeliest_ = 0;  ///< Of the levels.
    bool guided_ = false;        ///< If so, `levels_` is out of date.
    PerLevel<Level> levels_;
};

}  // namespace meshclock::adaptive
