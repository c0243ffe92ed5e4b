// SPDX-License-Identifier: MIT OR GPL-2.0
// The Classless Time Protocol's central solution: the offsets that best fit all links at once.
#pragma once

#include <cstddef>

#include "analysis/offset_graph.hpp"

namespace meshclock::ctp {

enum class Solver { cholesky, conjugate_gradients };

struct CentralSolution {
    Offsets offsets;
    Solver solver = Solver::cholesky;
    std::size_t iterations = 0;  ///< Of conjugate gradients.
};

/// Minimises objective(), by whichever solver suits the graph. Weights must be positive. Throws
/// std::runtime_error if they differ so widely that rounding defeats the solver.
CentralSolution solve_central(const OffsetGraph& graph);

}  // namespace meshclock::ctp
