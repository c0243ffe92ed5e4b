// SPDX-License-Identifier: MIT OR GPL-2.0
// Runs a scenario, and judges every published clock against true time.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "sim/baselines.hpp"
#include "sim/host.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

/// A summary of some values. Each figure is NaN if there were none.
class Summary {
public:
    void add(double value);
    Summary& operator+=(const Summary& other);

    [[nodiscard]] double mean() const;
    [[nodiscard]] double rms() const;
    /// Of the difference between two of the values.
    [[nodiscard]] double rms_between() const;
    [[nodiscard]] double largest() const;  ///< In magnitude.

private:
    double count_ = 0;
    double sum_ = 0;
    double squares_ = 0;
    double largest_ = 0;
};

/// Readings of some clocks.
struct Accuracy {
    std::array<Summary, kSchemes> errors;
    Summary bound_width;
    std::array<std::uint64_t, MESHCLOCK_HOLDOVER + 1> statuses{};  ///< By meshclock_status.

    Accuracy& operator+=(const Accuracy& other);
};

/// Some agents. Accuracy is over the second half of the run, and counts are over all of it.
struct Group {
    std::size_t agents = 0;
    Accuracy accuracy;
    Counts counts;

    Group& operator+=(const Group& other);
};

struct NodeResult {
    std::size_t node = 0;
    std::size_t hops = 0;  ///< See hops_of().
    Group own;
    std::optional<Reading> last;  ///< Empty if it was off at the end.
};

/// One instant, over every running agent but the references.
struct Sample {
    double time = 0;
    Accuracy accuracy;
    Counts counts;  ///< Of all agents, since the sample before.
};

/// Readings of some hosts' fleet time, in the second half of a run.
struct FleetGroup {
    std::size_t agents = 0;
    std::uint64_t without_time = 0;
    std::vector<double> half_widths;
    std::vector<double> utc_half_widths;
    Summary offset;  ///< From true time.
};

/// NaN if there are none.
double median(std::vector<double> values);

struct FleetResult {
    FleetGroup total;
    std::map<std::size_t, FleetGroup> by_hop;  ///< To the nearest anchor.
    std::size_t ids = 0;
    std::vector<FleetReading> last;  ///< Of the agents that ran at the end; zeros without a time.
};

struct Result {
    Group total;  ///< Its accuracy leaves the references out.
    std::map<std::size_t, Group> by_hop;
    Summary between_hosts;  ///< Of Summary::rms_between() at each instant of the second half.
    std::vector<NodeResult> nodes;  ///< Every agent.
    std::optional<FleetResult> fleet;
    std::vector<Sample> samples;
    std::vector<LogLine> log;  ///< The agents' notices, and where violations begin.
    /// The first poll from which the RMS error, up to any later poll, is within twice that of the
    /// second half. Empty if there is none.
    std::optional<std::size_t> settled_after_polls;

    [[nodiscard]] double rms(Scheme scheme = kMeshclock) const {
        return total.accuracy.errors[scheme].rms();
    }
};

/// Runs with one seed after another.
struct Tally {
    std::uint64_t runs = 0;
    Counts counts;
    std::vector<std::uint64_t> violated;  ///< Seeds with a violation or a backward step.
    std::vector<std::uint64_t> stuck;     ///< Seeds that left a running agent unrecovered.

    /// For servers that lie more than any node could stand up to: only fleet time is judged.
    bool ignores_utc = false;

    void add(const Scenario& scenario, const Result& result);
};

/// Is told what fraction of the run is done.
using Progress = std::function<void(double)>;

Result simulate(const Scenario& scenario, const Progress& progress = {});

/// Result::settled_after_polls, from each poll's RMS error.
std::optional<std::size_t> settling_time(const std::vector<double>& errors, double steady);

}  // namespace meshclock::sim
