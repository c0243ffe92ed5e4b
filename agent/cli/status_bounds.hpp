// SPDX-License-Identifier: MIT OR GPL-2.0
// The parts of `meshclock status` that account for the bounds. An older agent's document gives
// none.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "cli/table.hpp"

namespace meshclock::cli {

/// The bound's parts, and its target.
void add_bound_rows(Table& table, const nlohmann::ordered_json& document);
void add_drift_row(Table& table, const nlohmann::ordered_json& document);

/// A section of its own, if there are anchors.
std::string fleet_text(const nlohmann::ordered_json& document);

}  // namespace meshclock::cli
