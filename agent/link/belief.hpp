// SPDX-License-Identifier: MIT OR GPL-2.0
// A Gaussian belief about a link: the far clock's offset and rate, and each direction's floor.
#pragma once

#include <array>
#include <cstddef>

namespace meshclock::adaptive {

/// One exchange, in seconds at the nominal period, measured from its own middle on each clock.
/// From there both legs look equally long, and the offset is the error of the naive estimate.
struct Step {
    double elapsed = 0;     ///< Since the middle of the previous exchange, on our clock.
    double drift = 0;       ///< That less the same on the far clock.
    double round_trip = 0;  ///< Without the time that the far side held the request.
};

enum Index : std::size_t { kOffset, kRate, kOutFloor, kBackFloor, kStates };

using Vector = std::array<double, kStates>;

/// The sum and the difference of the floors, as weights on the state.
constexpr Vector kRoundTripFloor{0, 0, 1, 1};
constexpr Vector kAsymmetry{0, 0, 0.5, -0.5};

/// No measurement can see a move this way: it trades asymmetry for offset, one for one.
constexpr Vector kUnseen{1, 0, -1, 1};

constexpr double dot(const Vector& a, const Vector& b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
}

constexpr Vector operator+(const Vector& a, const Vector& b) {
    return {a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]};
}

constexpr Vector operator*(double factor, const Vector& a) {
    return {factor * a[0], factor * a[1], factor * a[2], factor * a[3]};
}

struct Belief {
    Vector mean{};
    std::array<Vector, kStates> covariance{};

    /// The covariance of each state with the sum that `weights` describes.
    [[nodiscard]] Vector covariance_with(const Vector& weights) const {
        return weights[0] * covariance[0] + weights[1] * covariance[1] +
               weights[2] * covariance[2] + weights[3] * covariance[3];
    }

    [[nodiscard]] double variance_of(const Vector& weights) const {
        return dot(covariance_with(weights), weights);
    }

    void move(Vector direction, double shift) { mean = mean + shift * direction; }

    /// Moves the mean along `direction`, and adds to the variance along it.
    void adjust(Vector direction, double shift, double variance) {
        move(direction, shift);
#pragma GCC unroll 4
        for (std::size_t i = 0; i < kStates; ++i) {
            covariance[i] = covariance[i] + variance * (direction[i] * direction);
        }
    }

    /// Leaves one state certain, and unrelated to the others.
    void forget(Index state) {
        for (std::size_t i = 0; i < kStates; ++i) {
            covariance[state][i] = covariance[i][state] = 0;
        }
    }

    /// Becomes the Gaussian with the moments of a mixture, in which `other` has this share.
    void blend(const Belief& other, double share) {
#pragma GCC unroll 4
        for (std::size_t i = 0; i < kStates; ++i) {
            covariance[i] = (1 - share) * covariance[i] + share * other.covariance[i];
        }
        adjust(other.mean + -1 * mean, share, share * (1 - share));
    }

    /// Moves to the next exchange. The rate is a random walk whose variance grows by `wander` a
    /// second.
    void advance(const Step& step, double wander) {
        const double dt = step.elapsed;
        mean[kOffset] += step.drift + mean[kRate] * dt;
        for (Vector& row : covariance) {
            row[kOffset] += dt * row[kRate];
        }
        covariance[kOffset] = covariance[kOffset] + dt * covariance[kRate];
        const double growth = wander * (dt < 0 ? -dt : dt);
        covariance[kOffset][kOffset] += growth * dt * dt / 3;
        covariance[kOffset][kRate] += growth * dt / 2;
        covariance[kRate][kOffset] = covariance[kOffset][kRate];
        covariance[kRate][kRate] += growth;
    }
};

}  // namespace meshclock::adaptive
