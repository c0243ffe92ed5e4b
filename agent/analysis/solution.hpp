// SPDX-License-Identifier: MIT OR GPL-2.0
// Solves a file's measurements, exactly to the nanosecond however far apart the clocks are.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "analysis/measurements.hpp"

namespace meshclock::analysis {

struct SolveSettings {
    std::vector<std::size_t> references;
    bool distributed = false;
    std::optional<std::uint64_t> rounds;  ///< The most that the distributed method may take.
};

struct SolvedNode {
    std::size_t hops = 0;
    Duration offset{};  ///< Its clock less the references'.
};

struct SolvedLink {
    std::size_t from = 0;
    std::size_t to = 0;
    ctp::MinimumFilter::Result measured;
    std::optional<double> residual{};  ///< In seconds. Empty if it is cut off.
};

struct Solution {
    std::string solver;
    std::size_t iterations = 0;
    bool converged = true;
    std::vector<std::optional<SolvedNode>> nodes;  ///< Empty for one that is cut off.
    std::vector<SolvedLink> links;                 ///< Those measured in both directions.
    std::vector<std::vector<std::size_t>> cut_off;
};

Solution solve(const Measurements& measurements, const SolveSettings& settings);

}  // namespace meshclock::analysis
