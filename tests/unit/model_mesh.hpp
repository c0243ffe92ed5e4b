// SPDX-License-Identifier: MIT OR GPL-2.0
// Nodes whose clocks and links are known exactly, and that answer surveys as real ones do.
#pragma once

#include <algorithm>
#include <vector>

#include "analysis/mesh_map.hpp"
#include "clock/raw_timescale.hpp"
#include "sim/topology.hpp"

namespace meshclock::test {

/// Node 0 is a reference. Doubles are seconds.
struct ModelMesh {
    struct Host {
        std::string name;
        double origin = 0;  ///< Its raw time at the start.
        double skew = 0;
        double clock_error = 0;
        bool answers = true;
    };
    struct Path {
        std::size_t from = 0;
        std::size_t to = 0;
        double round_trip = 0;
        double noise = 0;
        double error = 0;
        double asymmetry = 0;

        /// Makes the way out longer.
        void delay(double extra) {
            asymmetry += extra;
            round_trip += std::abs(extra);
        }
    };

    static constexpr Timestamp kStart = from_unix_ns(1'700'000'000'000'000'000);

    sim::Random random;
    std::vector<Host> hosts{};
    std::vector<Path> paths{};
    bool has_reference = true;
    double loss = 0;
    double latency = 0.01;
    double elapsed = 0;  ///< Of the latest walk.

    /// Each link has a microsecond of noise, and a few of asymmetry, as real ones do.
    ModelMesh(const ctp::OffsetGraph& graph, sim::Random seeded) : random(seeded) {
        for (std::size_t i = 0; i < graph.nodes; ++i) {
            hosts.push_back(
                {"n" + std::to_string(i), random.uniform(1e3, 1e6), random.uniform(-2e-4, 2e-4)});
        }
        for (const ctp::Link& link : graph.links) {
            const double noise = random.uniform(0.3e-6, 2e-6);
            paths.push_back({link.from, link.to, random.uniform(50e-6, 200e-6), noise,
                             noise * random.normal(), 3e-6 * random.normal()});
        }
    }

    static Endpoint address_of(std::size_t i) {
        return {Address::v4(0x0a000000 + static_cast<std::uint32_t>(i)), 123};
    }

    [[nodiscard]] Timestamp raw_time(std::size_t i, double t) const {
        return Timestamp{from_seconds(hosts[i].origin) + from_seconds(t * (1 + hosts[i].skew))};
    }

    [[nodiscard]] SourceReport peer_report(const Path& path, std::size_t i, double t) const {
        const std::size_t far = path.from == i ? path.to : path.from;
        const double error = (path.from == i ? 1 : -1) * (path.error + path.asymmetry / 2);
        SourceReport source;
        source.name = "to " + hosts[far].name;
        source.kind = SourceKind::peer;
        source.address = address_of(far);
        source.state = SourceState::neighbour;
        source.reach = 1;
        source.weight = 1;
        source.incarnation = far + 1;
        LinkReport& link = source.link.emplace();
        link.raw_offset = raw_time(far, t) - raw_time(i, t) + from_seconds(error);
        link.frequency_ppm = ((1 + hosts[i].skew) / (1 + hosts[far].skew) - 1) * 1e6;
        link.noise_variance = link.variance = path.noise * path.noise;
        link.round_trip = path.round_trip;
        return source;
    }

    [[nodiscard]] NodeReport report(std::size_t i, double t) const {
        NodeReport report;
        report.incarnation = i + 1;
        report.name = hosts[i].name;
        report.raw_time = raw_time(i, t);
        meshclock_formula& formula = report.formula;
        formula.status = has_reference ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_HOLDOVER;
        formula.time_ns = unix_ns(kStart + from_seconds(t + hosts[i].clock_error));
        formula.earliest_ns = formula.time_ns - 100'000;
        formula.latest_ns = formula.time_ns + 100'000;
        formula.nominal_period = to_fixed({1e-9});
        formula.period = to_fixed({1e-9 / (1 + hosts[i].skew)});
        formula.fresh_cycles = 1;
        formula.hops = i == 0 ? 0 : 1;
        for (const Path& path : paths) {
            if (path.from == i || path.to == i) {
                report.sources.push_back(peer_report(path, i, t));
            }
        }
        if (i == 0 && has_reference) {
            SourceReport& clock = report.sources.emplace_back();
            clock.name = "system clock";
            clock.kind = SourceKind::reference;
            clock.reach = 1;
            clock.weight = 1;
            clock.link.emplace().raw_offset = kStart + from_seconds(t) - report.raw_time;
            clock.link->frequency_ppm = hosts[i].skew * 1e6;
        }
        return report;
    }

    /// From the last node.
    analysis::Walk walk(analysis::Walker::Limits limits = {}) {
        analysis::Walker walker({address_of(hosts.size() - 1)}, limits,
                                [&] { return random.bits(); });
        for (elapsed = 0;;) {
            bool answered = false;
            for (const analysis::Walker::Query& query : walker.due(elapsed)) {
                const std::size_t i =
                    query.to.address.bytes[14] * 256U + query.to.address.bytes[15];
                if (hosts[i].answers && !random.chance(loss)) {
                    std::vector<std::uint8_t> out(2 * survey::kQuestionSize);
                    out.resize(survey::answer(survey::write_question(query.question),
                                              report(i, elapsed), out));
                    walker.on_page(survey::parse_page(out).value());
                    answered = true;
                }
            }
            const std::optional<double> deadline = walker.next_deadline();
            if (!answered && !deadline) {
                return walker.walk();
            }
            elapsed = answered ? elapsed + latency : *deadline;
        }
    }

    analysis::MeshMap map() { return analysis::map_mesh(walk()); }
};

}  // namespace meshclock::test
