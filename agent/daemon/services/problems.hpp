// SPDX-License-Identifier: MIT OR GPL-2.0
// The one list of problems that `check`, `status`, `doctor`, the metrics and the alerts all show.
#pragma once

#include <span>

#include "daemon/services/status_document.hpp"

namespace meshclock {

/// A source, in the words of `meshclock sources`.
struct SourceFacts {
    std::string name;
    std::string state;  ///< Or "answers", or "untried", where no agent has judged it.
    std::string detail{};
    std::string reason{};  ///< If it is known. `detail` then explains it.
};

/// One for each source that ails, and one more if too few are left.
std::vector<Problem> problems_of_sources(std::span<const SourceFacts> sources);

/// Adds all that the status shows to those that the services have named, and puts the gravest
/// first.
void add_problems(AgentStatus& status);

}  // namespace meshclock
