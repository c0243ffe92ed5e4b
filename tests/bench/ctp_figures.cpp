// SPDX-License-Identifier: MIT OR GPL-2.0
// Repeats the experiments of section 6 of Gurewitz, Cidon and Sidi's "Network Time Synchronization
// Using Clock Offset Optimization", and writes the curves of its figures 2 to 5 as CSV. One of the
// paper's time units is a second here.
//
// Usage: ctp-figures [HOPS DEGREE]. The paper states neither.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <exception>
#include <map>
#include <string>
#include <vector>

#include "analysis/central.hpp"
#include "analysis/iteration.hpp"
#include "analysis/minimum_filter.hpp"
#include "sim/hierarchical.hpp"
#include "sim/topology.hpp"

namespace meshclock::sim {
namespace {

constexpr int kExchanges = 8;
constexpr int kNetworks = 50;  // Pooled in each curve.

/// Errors, by figure and curve.
using Curves = std::map<std::pair<int, std::string>, std::vector<double>>;

/// One direction's queueing delay.
class Erlang {
public:
    explicit Erlang(Random& random)
        : stages_(1 + random.below(10)), stage_mean_(random.uniform(0.1, 1)) {}

    double draw(Random& random) const {
        double sum = 0;
        for (std::size_t stage = 0; stage < stages_; ++stage) {
            sum += stage_mean_ * random.exponential();
        }
        return sum;
    }

private:
    std::size_t stages_;
    double stage_mean_;
};

/// A network's links, as one filter sees them.
struct Filtered {
    ctp::OffsetGraph graph;
    std::vector<double> round_trips{};

    void add(const ctp::MinimumFilter::Result& result) {
        graph.links[round_trips.size()].offset = to_seconds(result.offset);
        round_trips.push_back(to_seconds(result.round_trip));
    }
};

struct Trial {
    ctp::Offsets truth;
    std::vector<double> propagation;
    Filtered by_exchange;
    Filtered by_direction;
};

void measure_link(Trial& trial, double offset, Random& random) {
    const double propagation = random.uniform(0, 10);
    const Erlang out(random);
    const Erlang back(random);
    ctp::MinimumFilter all;
    std::vector<ctp::MinimumFilter::Result> exchanges;
    for (int i = 0; i < kExchanges; ++i) {
        const Duration outward = from_seconds(propagation + out.draw(random) + offset);
        const Duration returning = from_seconds(propagation + back.draw(random) - offset);
        ctp::MinimumFilter one;
        for (ctp::MinimumFilter* filter : {&one, &all}) {
            filter->add_outward(outward);
            filter->add_return(returning);
        }
        exchanges.push_back(one.result().value());
    }
    trial.propagation.push_back(2 * propagation);
    trial.by_exchange.add(std::ranges::min(exchanges, {}, &ctp::MinimumFilter::Result::round_trip));
    trial.by_direction.add(all.result().value());
}

Trial run_trial(MeshShape shape, std::size_t nodes, Random& random) {
    shape.nodes = nodes;
    const ctp::OffsetGraph graph = generate_mesh(shape, random);
    Trial trial{.truth = {0.0}, .propagation = {}, .by_exchange{graph}, .by_direction{graph}};
    while (trial.truth.size() < nodes) {
        trial.truth.emplace_back(random.uniform(-10, 10));
    }
    for (const ctp::Link& link : graph.links) {
        measure_link(trial, trial.truth[link.to].value() - trial.truth[link.from].value(), random);
    }
    return trial;
}

/// Of every node but the reference.
void add_distances(std::vector<double>& curve, const ctp::Offsets& a, const ctp::Offsets& b) {
    for (std::size_t node = 1; node < a.size(); ++node) {
        curve.push_back(std::abs(a[node].value() - b[node].value()));
    }
}

void compare_filters(Curves& curves, const Trial& trial) {
    for (std::size_t i = 0; i < trial.propagation.size(); ++i) {
        const double floor = trial.propagation[i];
        curves[{2, "single packet"}].push_back(trial.by_exchange.round_trips[i] - floor);
        curves[{2, "two packets"}].push_back(trial.by_direction.round_trips[i] - floor);
    }
}

void compare_schemes(Curves& curves, int figure, const Trial& trial) {
    const auto add = [&](const char* name, const ctp::Offsets& offsets) {
        add_distances(curves[{figure, name}], offsets, trial.truth);
    };
    add("CTP", ctp::solve_central(trial.by_direction.graph).offsets);
    add("Hierarchical-1", follow_nearest(trial.by_exchange.graph, trial.by_exchange.round_trips));
    add("Hierarchical-2", follow_nearest(trial.by_direction.graph, trial.by_direction.round_trips));
    add("Hierarchical-3", average_upstream(trial.by_direction.graph));
}

void watch_convergence(Curves& curves, const Trial& trial) {
    const ctp::OffsetGraph& graph = trial.by_direction.graph;
    const ctp::Offsets optimum = ctp::solve_central(graph).offsets;
    ctp::Offsets offsets = ctp::unadjusted(graph);
    int done = 0;
    for (const int rounds : {0, 1, 3, 5, 10}) {
        for (; done < rounds; ++done) {
            ctp::iterate(graph, offsets);
        }
        add_distances(curves[{5, fmt::format("after {}", rounds)}], offsets, optimum);
    }
}

void run(const MeshShape& shape) {
    Random random(1);
    Curves curves;
    for (int i = 0; i < kNetworks; ++i) {
        compare_filters(curves, run_trial(shape, 1000, random));
        compare_schemes(curves, 3, run_trial(shape, 220, random));
        compare_schemes(curves, 4, run_trial(shape, 1317, random));
        watch_convergence(curves, run_trial(shape, 169, random));
    }
    fmt::print("figure,curve,limit,fraction\n");
    for (auto& [name, errors] : curves) {
        std::ranges::sort(errors);
        for (int tenths = 0; tenths <= 120; ++tenths) {
            const double limit = tenths / 10.0;
            const auto within = std::ranges::upper_bound(errors, limit) - errors.begin();
            fmt::print("{},{},{},{:.4f}\n", name.first, name.second, limit,
                       static_cast<double>(within) / static_cast<double>(errors.size()));
        }
    }
}

}  // namespace
}  // namespace meshclock::sim

int main(int argc, char** argv) {
    if (argc != 1 && argc != 3) {
        fmt::print(stderr, "usage: ctp-figures [HOPS DEGREE]\n");
        return 2;
    }
    try {
        meshclock::sim::run({.hops = argc > 1 ? std::stoul(argv[1]) : 4,
                             .degree = argc > 1 ? std::stod(argv[2]) : 6});
    } catch (const std::exception& error) {
        fmt::print(stderr, "ctp-figures: {}\n", error.what());
        return 1;
    }
}
