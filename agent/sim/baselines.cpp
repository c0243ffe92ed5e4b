// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/baselines.hpp"

#include <algorithm>
#include <cmath>

#include "analysis/central.hpp"
#include "analysis/iteration.hpp"
#include "sim/hierarchical.hpp"

namespace meshclock::sim {
namespace {

// Stamps are whole nanoseconds, so no estimate deserves more trust than this.
constexpr double kLeastVariance = 1e-20;

struct BestExchange {
    Timestamp far_time;
    double round_trip = 0;
};

/// NTP's filter. The exchange is brought forward to `now` at the link's estimated rate.
BestExchange best_exchange(const std::vector<LinkSample>& recent, Cycles now) {
    const Period period = recent.back().estimate.line.period;
    const auto round_trip = [&](const LinkSample& sample) {
        const Exchange& exchange = sample.exchange;
        return period.between(exchange.sent, exchange.received) -
               to_seconds(exchange.remote_sent - exchange.remote_received);
    };
    const LinkSample& best = *std::ranges::min_element(recent, {}, round_trip);
    const double since = round_trip(best) / 2 + period.between(best.exchange.received, now);
    return {best.exchange.remote_sent + from_seconds(since), round_trip(best)};
}

bool is_falseticker(const NodeReport& report, const std::string& name) {
    return std::ranges::any_of(report.sources, [&](const SourceReport& source) {
        return source.state == SourceState::falseticker && source.name == name;
    });
}

}  // namespace

/// The three graphs have the same links in the same order: one for each end that measures.
struct Baselines::Snapshot {
    ctp::OffsetGraph offsets;
    ctp::OffsetGraph best_exchanges;
    ctp::OffsetGraph rates;  ///< Logarithms, since it is ratios that links measure.
    std::vector<double> round_trips;
    std::vector<double> best_round_trips;
    std::vector<double> true_offsets;

    explicit Snapshot(std::size_t nodes) : true_offsets(nodes) {
        offsets.nodes = best_exchanges.nodes = rates.nodes = nodes;
    }

    void add_reference(std::size_t node, const Host& host) {
        offsets.references.push_back({node, true_offsets[node] - host.spec().time_error});
        best_exchanges.references.push_back(offsets.references.back());
        rates.references.push_back({node, std::log1p(host.raw_frequency_error())});
    }

    void add_link(Network& network, std::size_t node, const Neighbour& far, const LinkReport& link,
                  Duration origin) {
        Host& host = network.host(node);
        const double weight = 1 / std::max(link.variance, kLeastVariance);
        offsets.links.push_back({node, far.node, to_seconds(link.raw_offset - origin), weight});
        rates.links.push_back({node, far.node, -std::log1p(link.frequency_ppm * 1e-6), weight});
        round_trips.push_back(link.round_trip);

        const BestExchange best = best_exchange(far.recent, host.counter(network.now()));
        best_exchanges.links.push_back(
            {node, far.node, to_seconds(best.far_time - host.raw_time(network.now()) - origin)});
        best_round_trips.push_back(best.round_trip);
    }
};

Baselines::Baselines(std::size_t nodes, Duration release)
    : release_(release),
      started_(nodes),
      origins_(nodes),
      iterated_offsets_(nodes),
      iterated_rates_(nodes) {}

std::vector<SchemeErrors> Baselines::evaluate(Network& network) {
    note_starts(network);
    const Snapshot snapshot = take_snapshot(network);
    std::vector<SchemeErrors> errors(network.size());
    const auto judge = [&](Scheme scheme, const ctp::Offsets& offsets) {
        for (std::size_t node = 0; node < offsets.size(); ++node) {
            if (const std::optional<double>& offset = offsets[node]) {
                errors[node][scheme] = snapshot.true_offsets[node] - *offset;
            }
        }
    };
    const ctp::Offsets optimum = ctp::solve_central(snapshot.offsets).offsets;
    advance_iteration(snapshot, optimum, network.now());
    judge(kOptimum, optimum);
    if (network.now() > release_) {
        judge(kPaperIteration, iterated_offsets_);
    }
    judge(kHierarchical1, follow_nearest(snapshot.best_exchanges, snapshot.best_round_trips));
    judge(kHierarchical2, follow_nearest(snapshot.offsets, snapshot.round_trips));
    judge(kHierarchical3, average_upstream(snapshot.offsets));
    return errors;
}

void Baselines::note_starts(Network& network) {
    for (std::size_t node = 0; node < network.size(); ++node) {
        Host& host = network.host(node);
        if (host.started() != started_[node]) {
            started_[node] = host.started();
            origins_[node] = host.raw_time(network.now()) - (kStartOfRun + network.now());
            iterated_offsets_[node].reset();
            iterated_rates_[node].reset();
        }
    }
}

Baselines::Snapshot Baselines::take_snapshot(Network& network) const {
    const Duration now = network.now();
    Snapshot snapshot(network.size());
    std::vector<NodeReport> reports(network.size());
    for (std::size_t node = 0; node < network.size(); ++node) {
        Host& host = network.host(node);
        snapshot.true_offsets[node] =
            to_seconds(host.raw_time(now) - (kStartOfRun + now) - origins_[node]);
        if (host.started() && host.spec().role != Role::node) {
            snapshot.add_reference(node, host);
        }
        if (const Node* agent = host.agent()) {
            reports[node] = agent->report(host.counter(now));
        }
    }
    for (std::size_t node = 0; node < network.size(); ++node) {
        const Host& host = network.host(node);
        for (const Neighbour& far : host.neighbours()) {
            const auto found = std::ranges::find(
                reports[node].sources, network.host(far.node).spec().name, &SourceReport::name);
            if (!network.in_touch(node, far.node) || found == reports[node].sources.end()) {
                continue;
            }
            const SourceReport& source = *found;
            const double uptime = to_seconds(now - started_[far.node].value_or(now));
            if (source.link && source.link->age < uptime && !far.recent.empty() &&
                source.reach != 0 && source.state != SourceState::falseticker &&
                !is_falseticker(reports[far.node], host.spec().name)) {
                snapshot.add_link(network, node, far, *source.link,
                                  origins_[far.node] - origins_[node]);
            }
        }
    }
    return snapshot;
}

// The paper has no drift. To give it a chance, rates are iterated in the same way as offsets.
void Baselines::advance_iteration(const Snapshot& snapshot, const ctp::Offsets& optimum,
                                  Duration now) {
    std::optional<ctp::Offsets> best_rates;
    for (std::size_t node = 0; node < optimum.size(); ++node) {
        std::optional<double>& offset = iterated_offsets_[node];
        std::optional<double>& rate = iterated_rates_[node];
        if (offset && rate) {
            *offset += std::expm1(*rate) * to_seconds(now - iterated_at_);
        } else if (optimum[node] && now > release_) {
            if (!best_rates) {
                best_rates = ctp::solve_central(snapshot.rates).offsets;
            }
            offset = optimum[node];
            rate = (*best_rates)[node];
        }
    }
    iterated_at_ = now;
    ctp::iterate(snapshot.offsets, iterated_offsets_);
    ctp::iterate(snapshot.rates, iterated_rates_);
}

}  // namespace meshclock::sim
