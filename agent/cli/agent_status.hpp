// SPDX-License-Identifier: MIT OR GPL-2.0
// Shows the document that the running agent gives on its status socket.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "daemon/services/problem.hpp"

namespace meshclock::cli {

enum class StatusPart { agent, sources, sources_wide };

Command showing_command(std::string name, std::string help, StatusPart part);

/// The running agent's status. Throws std::runtime_error.
nlohmann::ordered_json ask_agent(const CommonOptions& options);

/// The gravest first.
std::vector<Problem> problems_in(const nlohmann::ordered_json& status);

/// Why this host has no fleet time, or none that is synchronized, and the cure.
std::string fleet_obstacle(const CommonOptions& options);

/// A string is empty where the agent has no such thing.
struct MeshEntrance {
    std::string listen;
    std::string key_file;
    std::vector<std::string> peers;  ///< Their addresses.
};

/// Throws if the agent cannot be asked.
MeshEntrance local_entrance(const CommonOptions& options);

}  // namespace meshclock::cli
