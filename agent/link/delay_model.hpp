// SPDX-License-Identifier: MIT OR GPL-2.0
// How far above its floor a packet's delay lies, in one direction.
#pragma once

#include <array>

namespace meshclock::adaptive {

/// The body of a delay distribution, in units of its learnt scale: an exponential queue or an even
/// wait for a slot, blurred by Gaussian noise. With no blur the filter acts as CTP's minimum filter
/// does; with nothing but blur it averages.
struct Shape {
    double queue = 0;
    double slot = 0;
    double blur = 0;
    double creep = 5e-4;  ///< How far both floors may move together at each exchange.
};

/// The body of the distribution and its two tails.
constexpr std::size_t kParts = 3;

/// There is a belief for each level of oscillator wander.
constexpr std::size_t kLevels = 7;
template <typename T>
using PerLevel = std::array<T, kLevels>;

/// A delay less the believed floor, and the variance of that belief.
struct Excess {
    double mean = 0;
    double variance = 0;
};

/// One part's density at a delay, and the derivatives of its logarithm.
struct Term {
    double density = 0;
    double slope = 0;
    double curvature = 0;
    double stretch = 0;  ///< The slope against the log of the part's length.
};

/// What one delay says, as the logarithm of its density sees it.
struct Evidence {
    double density = 0;
    double slope = 0;
    double curvature = 0;
    bool impossible = false;         ///< It is far below the floor, and was ignored.
    double beyond = 0;               ///< The chance that it is too long for any part.
    std::array<Term, kParts> parts;  ///< Each density is weighted by its part's chance.
};

/// A body of the given shape, and two longer exponential tails. Their scales are learnt, and so is
/// the chance of each after each, since congestion comes in spells.
class DelayModel {
public:
    DelayModel(Shape shape, double scale);

    /// All levels go through each step together, so that one's slow divisions overlap another's.
    /// N is kLevels or 1.
    template <std::size_t N>
    [[nodiscard]] std::array<Evidence, N> weigh(const std::array<Excess, N>& excesses) const;
    void learn(const Evidence& evidence);

    /// Gives both the mean of the two.
    static void pool(DelayModel& a, DelayModel& b);

    [[nodiscard]] double scale() const { return parts_[0].scale; }
    [[nodiscard]] const Shape& shape() const { return shape_; }
    [[nodiscard]] double blur() const { return shape_.blur * scale(); }

private:
    using Shares = std::array<double, kParts>;
    struct Part {
        double scale = 0;
        double count = 0;    ///< Of the recent delays that it explains.
        Shares followers{};  ///< Of those, how many each part came after.
    };

    void learn_order(const Shares& shares);
    [[nodiscard]] Shares chances_after(std::size_t from) const;
    void predict();

    Shape shape_;
    std::array<Part, kParts> parts_;
    Shares last_{1, 0, 0};  ///< Which part the last delay came from.
    Shares next_{};         ///< And the chances for the next.
};

}  // namespace meshclock::adaptive
