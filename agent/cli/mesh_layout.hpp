// SPDX-License-Identifier: MIT OR GPL-2.0
// Places a graph's nodes so that their distances on the page are like those along its links.
#pragma once

#include <complex>
#include <vector>

#include "analysis/offset_graph.hpp"

namespace meshclock::cli {

using Point = std::complex<double>;

/// By node, filling the unit square, with node 0 on the left. The same graph gives the same places.
std::vector<Point> lay_out(ctp::OffsetGraph graph);

}  // namespace meshclock::cli
