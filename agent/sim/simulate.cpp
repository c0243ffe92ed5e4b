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

void sample_fleet(Network& network, const std::vector<NodeResult>& nodes,
                  const std::vector<std::size_t>& hops, FleetResult& fleet) {
    fleet.last.clear();
    for (const NodeResult& node : nodes) {
        if (!node.last) {
            continue;
        }
        const std::optional<FleetReading> reading =
            network.host(node.node).read_fleet(network.now());
        fleet.last.push_back(reading.value_or(FleetReading{}));
        for (FleetGroup* group : {&fleet.total, &fleet.by_hop[hops[node.node]]}) {
            group->without_time += reading ? 0 : 1;
            if (reading) {
                group->half_widths.push_back(reading->bound.half_width());
                group->offset.add(to_seconds(reading->time - (kStartOfRun + network.now())));
            }
            if (node.last->status != MESHCLOCK_UNSYNCHRONIZED) {
                group->utc_half_widths.push_back(node.last->width / 2);
            }
        }
    }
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

double median(std::vector<double> values) {
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::ranges::nth_element(values, middle);
    return values.empty() ? kNothing : *middle;
}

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

double Summary::rms_between() const {
    return count_ > 1 ? std::sqrt(2 * std::max(squares_ - sum_ * sum_ / count_, 0.0) / (count_ - 1))
                      : kNothing;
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
    const Counts& all = result.total.counts;
    const Counts judged = ignores_utc ? Counts{.packets = all.packets,
                                               .fleet_checks = all.fleet_checks,
                                               .fleet_violations = all.fleet_violations}
                                      : all;
    counts += judged;
    if (judged.bound_violations + judged.backward_steps + judged.fleet_violations > 0) {
        violated.push_back(scenario.seed);
    }
    const auto lacks_utc = [widest](const NodeResult& node) {
        return node.last &&
               (node.last->status != MESHCLOCK_SYNCHRONIZED || node.last->width > widest);
    };
    const auto is_astray = [&](const FleetReading& any) {
        return any.status != MESHCLOCK_SYNCHRONIZED || any.id != result.fleet->last.front().id ||
               any.bound.half_width() > widest;
    };
    if ((!ignores_utc && std::ranges::any_of(result.nodes, lacks_utc)) ||
        (result.fleet && std::ranges::any_of(result.fleet->last, is_astray))) {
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
    const std::vector<std::size_t> anchor_hops = hops_to_anchors(scenario);
    FleetResult fleet;
    for (std::size_t poll = 0; instant(poll, scenario.interval()) <= scenario.duration; ++poll) {
        const double time = instant(poll, scenario.interval());
        network.run_until(from_seconds(time));
        if (scenario.baselines) {
            others = baselines.evaluate(network);
        }
        const bool steady = time >= scenario.duration / 2;
        network.judge_fleet();
        result.samples.push_back(take_sample(network, others, steady, result.nodes));
        if (const double apart = result.samples.back().accuracy.errors[kMeshclock].rms_between();
            steady && !std::isnan(apart)) {
            result.between_hosts.add(apart);
        }
        if (steady && !scenario.anchors.empty()) {
            sample_fleet(network, result.nodes, anchor_hops, fleet);
        }
        if (progress) {
            progress(time / scenario.duration);
        }
    }
    for (const NodeResult& node : result.nodes) {
        std::ranges::copy(network.host(node.node).log(), std::back_inserter(result.log));
    }
    if (!scenario.anchors.empty()) {
        fleet.ids = network.fleet_ids();
        fleet.total.agents = result.nodes.size();
        for (const NodeResult& node : result.nodes) {
            ++fleet.by_hop[anchor_hops[node.node]].agents;
        }
        result.fleet = std::move(fleet);
    }
    std::ranges::stable_sort(result.log, {}, &LogLine::time);
    sum_up(result);
    return result;
}

}  // namespace meshclock::sim
