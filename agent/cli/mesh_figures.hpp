// SPDX-License-Identifier: MIT OR GPL-2.0
// The pictures on the mesh's page, in SVG. The page's style sheet gives their colours.
#pragma once

#include <string>
#include <string_view>

#include "analysis/mesh_map.hpp"
#include "cli/html.hpp"

namespace meshclock::cli {

/// Beyond this many nodes, only those that matter are labelled.
constexpr std::size_t kSmallMesh = 30;

std::string graph_figure(const analysis::MeshMap& map);
std::string links_figure(const analysis::MeshMap& map);
std::string nodes_figure(const analysis::MeshMap& map);

}  // namespace meshclock::cli
