// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/simulate.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>
#include <numbers>

#include "sim/network.hpp"
#include "sim/topology.hpp"

namespace meshclock::sim {
namespace {

constexpr double kNothing = std::numeric_limits<double>::quiet_NaN();

/// The golden ratio spreads the instants evenly over the poll's phases, and locks on to none.
double instant(std::size_t poll, double interval) {
    const auto whole = static_cast<double>(poll);
    return (whole + std::fmod((whole + 1) * std::numbers::phi, 1.0)) * interval;
}

Accuracy accuracy_of(const Reading& reading, SchemeErrors errors) {
    Accuracy accuracy;
    ++accuracy.statuses[reading.status];
    if (reading.status != MESHCLOCK_UNSYNCHRONIZED) {
        errors[kMeshclock] = reading.error;
        accuracy.bound_width.add(reading.width);
    }
    for (std::size_t scheme = 0; scheme < kSchemes; ++scheme) {
        if (const std::optional<double>& error = errors[scheme]) {
            accuracy.errors[scheme].add(*error);
        }
    }
    return accuracy;
}

Sample take_sample(Network& network, const std::vector<SchemeErrors>& others, bool steady,
                   std::vector<NodeResult>& nodes) {
    Sample sample;
    sample.time = to_seconds(network.now());
    for (NodeResult& node : nodes) {
        Host& host = network.host(node.node);
        node.last.reset();
        if (host.started() && !host.paused(network.now())) {
            node.last = host.read(network.now());
            const Accuracy accuracy = accuracy_of(*node.last, others[node.node]);
            if (steady) {
                node.own.accuracy += accuracy;
            }
            if (host.spec().role == Role::node) {
                sample.accuracy += accuracy;
            }
        }
        const Counts counts = host.take_counts();
        node.own.counts += counts;
        sample.counts += counts;
    }
    return sample;
}

std::vector<NodeResult> agents_of(const Scenario& scenario) {
    const std::vector<std::size_t> hops = hops_of(scenario);
    std::vector<NodeResult> nodes;
    for (std::size_t node = 0; node < hops.size(); ++node) {
        if (scenario.nodes[node].role != Role::server) {
            NodeResult& agent = nodes.emplace_back();
            agent.node = node;
            agent.hops = hops[node];
            agent.own.agents = 1;
        }
    }
    return nodes;
}

void sum_up(Result& result) {
    for (const NodeResult& node : result.nodes) {
        result.by_hop[node.hops] += node.own;
        result.total += node.hops > 0 ? node.own : Group{1, {}, node.own.counts};
    }
    std::vector<double> errors;
    errors.reserve(result.samples.size());
    for (const Sample& sample : result.samples) {
        const bool all_have_time = sample.accuracy.statuses[MESHCLOCK_UNSYNCHRONIZED] == 0;
        errors.push_back(all_have_time ? sample.accuracy.errors[kMeshclock].rms() : kNothing);
    }
    result.settled_after_polls = settling_time(errors, result.rms());
}

}  // namespace

void Summary::add(double value) {
    ++count_;
    sum_ += value;
    squares_ += value * value;
    largest_ = std::max(largest_, std::abs(value));
}

Summary& Summary::operator+=(const Summary& other) {
    count_ += other.count_;
    sum_ += other.sum_;
    squares_ += other.squares_;
    largest_ = std::max(largest_, other.largest_);
    return *this;
}

double Summary::mean() const {
    return count_ > 0 ? sum_ / count_ : kNothing;
}

double Summary::rms() const {
    return count_ > 0 ? std::sqrt(squares_ / count_) : kNothing;
}

double Summary::largest() const {
    return count_ > 0 ? largest_ : kNothing;
}

Accuracy& Accuracy::operator+=(const Accuracy& other) {
    for (std::size_t scheme = 0; scheme < kSchemes; ++scheme) {
        errors[scheme] += other.errors[scheme];
    }
    bound_width += other.bound_width;
    for (std::size_t status = 0; status < statuses.size(); ++status) {
        statuses[status] += other.statuses[status];
    }
    return *this;
}

Group& Group::operator+=(const Group& other) {
    agents += other.agents;
    accuracy += other.accuracy;
    counts += other.counts;
    return *this;
}

void Tally::add(const Scenario& scenario, const Result& result) {
    // Far wider than any sound bound on these links, and narrower than one that is stuck in doubt.
    double widest = scenario.poll.value_or(1024) * 0.01;
    for (const LinkSpec& link : scenario.links) {
        widest += 100 * (link.path.delay.high + link.path.jitter_out + link.path.jitter_back);
    }
    ++runs;
    counts += result.total.counts;
    if (result.total.counts.bound_violations + result.total.counts.backward_steps > 0) {
        violated.push_back(scenario.seed);
    }
    if (std::ranges::any_of(result.nodes, [widest](const NodeResult& node) {
            return node.last &&
                   (node.last->status != MESHCLOCK_SYNCHRONIZED || node.last->width > widest);
        })) {
        stuck.push_back(scenario.seed);
    }
}

std::optional<std::size_t> settling_time(const std::vector<double>& errors, double steady) {
    std::optional<std::size_t> settled;
    double worst = 0;  // The largest sum of excesses over any stretch that starts at this poll.
    for (std::size_t poll = errors.size(); poll-- > 0;) {
        const double excess = errors[poll] * errors[poll] - 4 * steady * steady;
        if (std::isnan(excess)) {
            break;
        }
        worst = excess + std::max(worst, 0.0);
        if (worst <= 0) {
            settled = poll + 1;
        }
    }
    return settled;
}

Result simulate(const Scenario& scenario, const Progress& progress) {
    Network network(scenario);
    Baselines baselines(network.size(), from_seconds(scenario.duration / 4));
    std::vector<SchemeErrors> others(network.size());
    Result result;
    result.nodes = agents_of(scenario);
    for (std::size_t poll = 0; instant(poll, scenario.interval()) <= scenario.duration; ++poll) {
        const double time = instant(poll, scenario.interval());
        network.run_until(from_seconds(time));
        if (scenario.baselines) {
            others = baselines.evaluate(network);
        }
        const bool steady = time >= scenario.duration / 2;
        result.samples.push_back(take_sample(network, others, steady, result.nodes));
        if (progress) {
            progress(time / scenario.duration);
        }
    }
    for (const NodeResult& node : result.nodes) {
        std::ranges::copy(network.host(node.node).log(), std::back_inserter(result.log));
    }
    std::ranges::stable_sort(result.log, {}, &LogLine::time);
    sum_up(result);
    return result;
}

}  // namespace meshclock::sim
