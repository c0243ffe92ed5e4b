// SPDX-License-Identifier: MIT OR GPL-2.0
// Repeated lookups of one name, at intervals that double. Times are in seconds, from any origin.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/net/name_lookup.hpp"

namespace meshclock {

class NameWatch {
public:
    explicit NameWatch(HostPort target) : target_(std::move(target)) {}

    /// Starts a lookup if one is due, and returns when the next will be. The intervals grow to
    /// `retry` while there is no answer, and to `refresh` while there is.
    double look_up(double now, double retry, double refresh);

    /// Something has changed, so the intervals start again from a second.
    void hurry() { interval_ = 1; }

    [[nodiscard]] bool has_result() const;

    /// The addresses, if a lookup has ended and found some. It logs why, if it found none.
    std::optional<std::vector<Endpoint>> take_answer();

private:
    void complain(const std::string& cause);

    HostPort target_;
    std::vector<NameLookup> running_;  ///< The oldest first.
    std::optional<double> started_;
    double interval_ = 1;
    std::string failure_;  ///< The last one logged, until there is an answer.
};

}  // namespace meshclock
