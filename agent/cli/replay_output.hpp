// SPDX-License-Identifier: MIT OR GPL-2.0
// What a replay found, for people and for programs.
#pragma once

#include <span>
#include <string>

#include "analysis/replay.hpp"

namespace meshclock::cli {

std::string replay_tables(const analysis::Recording& recording,
                          std::span<const analysis::Replay> replays);
std::string replay_json(const analysis::Recording& recording,
                        std::span<const analysis::Replay> replays);

}  // namespace meshclock::cli
