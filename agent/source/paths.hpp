// SPDX-License-Identifier: MIT OR GPL-2.0
// The paths that a link's source ports are hashed onto, and the shortest of them in each direction.
//
// The estimator gets only the exchanges of port 0, the usual one, so it sees one steady path. Every
// other poll tries another port. Its two legs are measured against the estimator's line, and the
// difference between the two directions' least legs is how far that line is off.
#pragma once

#include <array>
#include <vector>

#include "link/estimator.hpp"

namespace meshclock {

class Paths {
public:
    /// With one port it does nothing.
    explicit Paths(std::size_t ports) : ports_(ports > 1 ? ports : 0) {}

    /// The port for the next request.
    std::size_t choose();

    void on_answer(std::size_t port);

    /// `estimate` is the estimator's own.
    void add(std::size_t port, const Exchange& exchange, const LinkEstimate& estimate);

    /// What the estimate would be if all exchanges took the shortest path each way.
    [[nodiscard]] LinkEstimate shortest(LinkEstimate estimate) const;

private:
    static constexpr std::size_t kLegsKept = 32;
    static constexpr std::size_t kDirections = 2;

    struct Port {
        std::array<std::array<float, kLegsKept>, kDirections> legs{};  ///< The latest, in seconds.
        std::array<double, kDirections> floors{};                      ///< The least of those.
        std::size_t count = 0;
        unsigned unanswered = 0;
    };

    [[nodiscard]] std::size_t likeliest(std::size_t direction) const;
    [[nodiscard]] double least(std::size_t direction) const;

    std::vector<Port> ports_;
    std::uint64_t polls_ = 0;
    std::uint64_t probes_ = 0;
    std::uint64_t exchanges_ = 0;
    unsigned unanswered_ = 0;  ///< Probes in a row.
    double jitter_ = 0;        ///< The mean of a leg above its floor.
    double correction_ = 0;
};

}  // namespace meshclock
