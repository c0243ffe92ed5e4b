// SPDX-License-Identifier: MIT OR GPL-2.0
// A map of the mesh, for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "cli/mesh_map.hpp"
#include "cli/table.hpp"

namespace meshclock::cli {

std::string mesh_text(const MeshMap& map);
std::string mesh_json(const MeshMap& map);
std::string mesh_dot(const MeshMap& map);

/// One page, with no script, that loads nothing.
std::string mesh_html(const MeshMap& map);

// What the text and the page share.

struct Listing {
    std::vector<Column> columns;
    std::vector<std::vector<std::string>> rows;
    std::vector<bool> alarming;  ///< By row.
};

Listing list_nodes(const MeshMap& map);
Listing list_links(const MeshMap& map);

struct Remark {
    bool alarming = false;
    std::string text;
};

/// What an operator should know, the most important first.
std::vector<Remark> remarks_on(const MeshMap& map);

std::string link_name(const MeshMap& map, const MapLink& link);

}  // namespace meshclock::cli
