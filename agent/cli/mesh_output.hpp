// SPDX-License-Identifier: MIT OR GPL-2.0
// A map of the mesh, for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "analysis/mesh_map.hpp"
#include "cli/table.hpp"

namespace meshclock::cli {

std::string mesh_text(const analysis::MeshMap& map);
std::string mesh_json(const analysis::MeshMap& map);
std::string mesh_dot(const analysis::MeshMap& map);

/// One page, with no script, that loads nothing.
std::string mesh_html(const analysis::MeshMap& map);

// What the text and the page share.

struct Listing {
    std::vector<Column> columns;
    std::vector<std::vector<std::string>> rows;
    std::vector<bool> alarming;  ///< By row.
};

Listing list_nodes(const analysis::MeshMap& map);
Listing list_links(const analysis::MeshMap& map);

struct Remark {
    bool alarming = false;
    std::string text;
};

/// What an operator should know, the most important first.
std::vector<Remark> remarks_on(const analysis::MeshMap& map);

std::string link_name(const analysis::MeshMap& map, const analysis::MapLink& link);

/// Whether any node has anchors.
bool has_fleet_time(const analysis::MeshMap& map);

}  // namespace meshclock::cli
