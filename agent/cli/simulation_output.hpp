// SPDX-License-Identifier: MIT OR GPL-2.0
// A simulation's result, for people and for programs.
#pragma once

#include <string>

#include "sim/simulate.hpp"

namespace meshclock::cli {

std::string simulation_tables(const sim::Scenario& scenario, const sim::Result& result);
std::string simulation_json(const sim::Scenario& scenario, const sim::Result& result);

/// One row for each sampled instant.
std::string simulation_csv(const sim::Result& result);

std::string simulation_log(const sim::Scenario& scenario, const sim::Result& result);

std::string tally_table(const sim::Tally& tally);
std::string tally_json(const sim::Tally& tally);

}  // namespace meshclock::cli
