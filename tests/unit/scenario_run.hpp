// SPDX-License-Identifier: MIT OR GPL-2.0
// Runs a named scenario, and watches what its readers see.
#pragma once

#include <algorithm>
#include <array>
#include <fstream>
#include <iterator>

#include "catch.hpp"
#include "sim/network.hpp"
#include "sim/scenario_file.hpp"

namespace meshclock::sim {

using Nodes = std::initializer_list<std::size_t>;

// Half of one packet's mean jitter, on the default path.
constexpr double kUndisturbed = 5e-6;

/// `name` is a file in scenarios/faults, or has its folder in front.
inline Scenario scenario_named(const std::string& name) {
    const std::string path =
        (name.find('/') == std::string::npos ? "scenarios/faults/" : "scenarios/") + name + ".toml";
    std::ifstream file(path);
    INFO(path << " is read from the top of the source tree");
    REQUIRE(file);
    return parse_scenario(std::string(std::istreambuf_iterator<char>(file), {}), path);
}

/// What readers saw over some time.
struct Seen {
    std::array<int, MESHCLOCK_HOLDOVER + 1> statuses{};
    double error = 0;  ///< The largest, like the next two.
    double width = 0;
    double spread = 0;  ///< Between the nodes at one instant.

    [[nodiscard]] bool ever(meshclock_status status) const { return statuses[status] > 0; }
    [[nodiscard]] bool always(meshclock_status status) const {
        return ever(status) && std::ranges::count(statuses, 0) == 2;
    }
};

class Run {
public:
    explicit Run(const Scenario& scenario) : scenario_(scenario), network_(scenario_) {}
    explicit Run(const std::string& name) : Run(scenario_named(name)) {}

    /// Times must not decrease from call to call.
    Seen watch(Nodes nodes, double from, double to) {
        Seen seen;
        for (Duration time = from_seconds(from); time <= from_seconds(to);
             time += from_seconds(scenario_.interval() / 4)) {
            network_.run_until(time);
            const double first = network_.host(*nodes.begin()).read(time).error;
            for (const std::size_t node : nodes) {
                const Reading reading = network_.host(node).read(time);
                ++seen.statuses[reading.status];
                seen.error = std::max(seen.error, std::abs(reading.error));
                seen.width = std::max(seen.width, reading.width);
                seen.spread = std::max(seen.spread, std::abs(reading.error - first));
            }
        }
        return seen;
    }

    void check_right(Nodes nodes, double from, double to, double limit = kUndisturbed) {
        const Seen seen = watch(nodes, from, to);
        CHECK(seen.always(MESHCLOCK_SYNCHRONIZED));
        CHECK(seen.error < limit);
    }

    /// Returns the counts so far.
    Counts check_truthful() {
        Counts counts;
        for (std::size_t node = 0; node < network_.size(); ++node) {
            counts += network_.host(node).take_counts();
        }
        CHECK(counts.bound_checks > 0);
        CHECK(counts.bound_violations == 0);
        CHECK(counts.backward_steps == 0);
        return counts;
    }

    bool logged(std::size_t node, std::string_view start) {
        return std::ranges::any_of(network_.host(node).log(), [&](const LogLine& line) {
            return line.text.starts_with(start);
        });
    }

    SourceReport source(std::size_t node, std::string_view name) {
        Host& host = network_.host(node);
        const NodeReport report = host.agent()->report(host.counter(network_.now()));
        const auto found = std::ranges::find(report.sources, name, &SourceReport::name);
        REQUIRE(found != report.sources.end());
        return *found;
    }

    Reason reason(std::size_t node, std::string_view name) {
        return source(node, name).grounds.reason;
    }

    Host& host(std::size_t node) { return network_.host(node); }
    void run_until(double time) { network_.run_until(from_seconds(time)); }

private:
    Scenario scenario_;
    Network network_;
};

}  // namespace meshclock::sim
