// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/metrics.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <bit>
#include <set>

#include "base/quoted.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock {
namespace {

using Value = std::optional<double>;

/// A name that ends in _total is a counter's.
struct Metric {
    std::string_view name;
    std::string_view help;
};

class Page {
public:
    /// A metric's samples must come together. A value that is not known gives no sample.
    void add(const Metric& metric, Value value, std::string_view labels = {}) {
        if (!value || !std::isfinite(*value)) {
            return;
        }
        if (std::exchange(latest_, metric.name) != metric.name) {
            text += fmt::format("# HELP meshclock_{0} {1}\n# TYPE meshclock_{0} {2}\n", metric.name,
                                metric.help, metric.name.ends_with("_total") ? "counter" : "gauge");
        }
        text += labels.empty()
                    ? fmt::format("meshclock_{} {}\n", metric.name, *value)
                    : fmt::format("meshclock_{}{{{}}} {}\n", metric.name, labels, *value);
    }

    std::string text;

private:
    std::string_view latest_;
};

std::string label(std::string_view name, std::string_view value) {
    return fmt::format("{}={}", name, in_quotes(value));
}

template <typename Number>
Value number(Number value) {
    return static_cast<double>(value);
}

template <typename Number>
Value seconds(Number ns) {
    return static_cast<double>(ns) / 1e9;
}

void add_clock(Page& page, const AgentStatus& status) {
    const meshclock_formula& formula = status.formula;
    const std::uint64_t now = status.now.count;
    const meshclock_status state = meshclock_status_at(&formula, now);
    for (const auto any : {MESHCLOCK_UNSYNCHRONIZED, MESHCLOCK_SYNCHRONIZED, MESHCLOCK_HOLDOVER}) {
        page.add({"status", "1 for the status that readers of the clock see."},
                 number(any == state), label("status", name_of(any)));
    }
    page.add({"sources_in_use", "Sources that have a part in the time."}, number(formula.sources));
    page.add({"sources_configured", "Sources that come from the settings."},
             number(status.report.configured()));
    page.add({"local_time", "1 if a time that is not UTC is kept."},
             number(status.report.local_time));
    if (state == MESHCLOCK_UNSYNCHRONIZED) {
        return;
    }
    const auto time = meshclock_time_at(&formula, now);
    page.add({"bound_seconds", "The furthest that true time can be from the clock."},
             seconds(bound_at(formula, status.now).count()));
    page.add({"estimated_error_seconds", "One standard deviation, if paths are symmetric."},
             seconds(formula.estimated_error_ns));
    page.add({"system_offset_seconds", "The clock less the system clock."},
             seconds(time - unix_ns(status.system_time)));
    page.add({"frequency_error_ratio", "How fast the counter runs against its nominal rate."},
             static_cast<double>(formula.nominal_period) / static_cast<double>(formula.period) - 1);
    page.add({"update_age_seconds", "Time since the clock was last updated."},
             seconds(meshclock_difference_at(&formula, now) - formula.difference_ns));
    page.add({"hops", "Links to the nearest reference."}, number(formula.hops));
}

void add_provenance(Page& page, const AgentStatus& status) {
    if (const auto& place = status.report.provenance) {
        const SourceReport* leader = status.report.leader();
        page.add({"stratum", "The stratum that clients are told."}, number(place->stratum));
        page.add({"reference_info",
                  "The reference id that clients are told, and the source that leads."},
                 1,
                 label("reference_id", format_reference_id(place->reference_id, place->stratum)) +
                     ',' + label("source", leader != nullptr ? leader->name : ""));
    }
    if (status.time()) {
        const auto [delay, dispersion] = status.root_distance();
        page.add({"root_delay_seconds", "Half of it and the root dispersion make up the bound."},
                 delay);
        page.add({"root_dispersion_seconds", "The part of the bound that is the estimated error."},
                 dispersion);
    }
}

void add_problems(Page& page, const std::vector<Problem>& problems) {
    for (const Level level : {Level::note, Level::warning, Level::failure}) {
        page.add({"problems", "How many problems there are."},
                 number(std::ranges::count(problems, level, &Problem::level)),
                 label("level", name_of(level)));
    }
    std::set<std::string> seen;
    for (const Problem& problem : problems) {
        const std::string labels =
            fmt::format("{},{},{}", label("problem", problem.word),
                        label("level", name_of(problem.level)), label("source", problem.source));
        if (seen.insert(labels).second) {
            page.add({"problem", "Something is wrong; `meshclock status` gives the cure."}, 1,
                     labels);
        }
    }
}

void add_bound(Page& page, const AgentStatus& status) {
    for (const auto& [part, length] : status.bound_parts()) {
        page.add({"bound_part_seconds", "What the bound is made of."}, length, label("part", part));
    }
    const BoundReport& bound = status.report.bound;
    if (bound.target) {
        page.add({"bound_target_seconds", "The bound that polling aims for."},
                 seconds(bound.target->count()));
        page.add(
            {"bound_target_met", "1 if the target is met. The label says what keeps it from that."},
            number(bound.shortfall == Shortfall::none),
            label("obstacle", name_of(bound.shortfall)));
    }
    page.add({"max_drift_ratio", "How far the bound allows the counter's rate to change."},
             bound.max_drift);
    page.add(
        {"rate_change_seen_ratio", "The most that the counter's rate has been seen to change."},
        bound.rate_change);
}

void add_fleet(Page& page, const FleetStatus& fleet, const AgentStatus& status) {
    const meshclock_status state = fleet.status_at(status.now);
    for (const auto any : {MESHCLOCK_UNSYNCHRONIZED, MESHCLOCK_SYNCHRONIZED, MESHCLOCK_HOLDOVER}) {
        page.add({"fleet_status", "1 for the status that readers of fleet time see."},
                 number(any == state), label("status", name_of(any)));
    }
    page.add(
        {"fleet_info", "The fleet id, the hash of the anchors, and this host's role among them."},
        1,
        fmt::format("{},{},{}",
                    label("fleet_id", state == MESHCLOCK_UNSYNCHRONIZED
                                          ? ""
                                          : fmt::format("{:016x}", fleet.formula.fleet_id)),
                    label("anchor_set", fmt::format("{:08x}", fleet.sets.front().set)),
                    label("role", name_of(fleet.sets.front().role))));
    for (std::size_t i = 0; i < fleet.names.size(); ++i) {
        page.add({"fleet_anchor_heard", "1 if the anchor's leases keep coming."},
                 number(bool{fleet.sets.front().heard[i]}), label("anchor", fleet.names[i]));
    }
    const std::optional<Timestamp> utc = status.time();
    for (const FleetProblem& problem : problems_of(fleet, status.report, status.now, utc)) {
        page.add({"fleet_problem",
                  "Something is wrong with fleet time; `meshclock status` explains it."},
                 1, label("problem", problem.word));
    }
    if (state != MESHCLOCK_UNSYNCHRONIZED) {
        page.add({"fleet_bound_seconds",
                  "The furthest that fleet time can be from this host's reading."},
                 seconds(bound_at(fleet.formula, status.now).count()));
        page.add({"fleet_utc_offset_seconds", "Fleet time less the clock."},
                 utc ? seconds(meshclock_time_at(&fleet.formula, status.now.count) - unix_ns(*utc))
                     : Value{});
    }
}

void add_agent(Page& page, const AgentStatus& status) {
    page.add({"info", "The agent's version, and what it reads time and stamps from."}, 1,
             fmt::format("{},{},{}", label("version", MESHCLOCK_VERSION),
                         label("counter", name_of(status.counter)),
                         label("timestamps", name_of(status.timestamps))));
    page.add({"uptime_seconds", "Time since the agent started."}, seconds(status.uptime.count()));
    page.add({"reference", "1 if this host's system clock is the mesh's time."},
             number(status.reference));
    page.add({"steering", "1 if the system clock is made to follow."}, number(status.steering));
    page.add({"module_in_use", "1 if the kernel module is fed."}, number(status.ptp_index >= 0));
}

void add_packets(Page& page, const PacketCounts& counts) {
    page.add({"requests_sent_total", "Requests to sources."}, number(counts.requests_sent));
    page.add({"replies_received_total", "Replies from sources."}, number(counts.replies_received));
    page.add({"requests_served_total", "Requests answered."}, number(counts.requests_served));
    for (const auto& [reason, count] : {std::pair{"denied", counts.denied},
                                        {"malformed", counts.malformed},
                                        {"unexpected", counts.unexpected},
                                        {"unauthentic", counts.unauthentic},
                                        {"replayed", counts.replayed},
                                        {"rate_limited", counts.rate_limited}}) {
        page.add({"packets_dropped_total", "Packets received and not used."}, number(count),
                 label("reason", reason));
    }
}

/// A number or a truth that a service adds to the status.
struct FieldMetric {
    std::string_view key;
    Metric metric;
};

constexpr FieldMetric kFieldMetrics[] = {
    {"tai_offset", {"tai_offset_seconds", "TAI less UTC."}},
    {"leap", {"leap_pending_seconds", "The leap second to come: 1, -1, or 0 for none."}},
    {"leap_list_expiry_ns",
     {"leap_list_expiry_timestamp_seconds", "When the list of leap seconds expires."}},
    {"mesh_keys", {"mesh_keys", "Mesh keys that are accepted."}},
    {"nts_exchanges", {"nts_exchanges_total", "NTS key exchanges served."}},
    {"nts_exchanges_failed", {"nts_exchange_failures_total", "NTS key exchanges that failed."}},
    {"xdp_served", {"xdp_requests_served_total", "Requests that the XDP program answered."}},
    {"xdp_dropped",
     {"xdp_requests_dropped_total", "Requests that it dropped, as denied or over the limit."}},
};

void add_fields(Page& page, const std::vector<StatusField>& fields) {
    for (const auto& [key, metric] : kFieldMetrics) {
        const auto field = std::ranges::find(fields, key, &StatusField::key);
        const auto add = [&, key = key, metric = metric]<typename Type>(const Type& value) {
            if constexpr (std::is_arithmetic_v<Type>) {
                page.add(metric, key.ends_with("_ns") ? seconds(value) : number(value));
            }
        };
        if (field != fields.end()) {
            std::visit(add, field->value);
        }
    }
}

using Source = const SourceReport&;

struct SourceMetric {
    Metric metric;
    Value (*of)(Source);
};

constexpr SourceMetric kSourceMetrics[] = {
    {{"source_reason_value", "The number behind the source's reason, in seconds or as a count."},
     [](Source s) {
         return text_of(s.grounds.reason).numbers.empty() ? Value{} : s.grounds.value;
     }},
    {{"source_reason_limit", "What that number was compared with."},
     [](Source s) { return s.grounds.limit == 0 ? Value{} : s.grounds.limit; }},
    {{"source_bears_bound", "1 if the bound rests on the source."},
     [](Source s) { return number(s.bears_bound); }},
    {{"source_reach_ratio", "The share of the last 8 polls that were answered."},
     [](Source s) -> Value { return std::popcount(s.reach) / 8.0; }},
    {{"source_poll_interval_seconds", "Time between requests."},
     [](Source s) -> Value { return s.poll; }},
    {{"source_weight_ratio", "The source's share in the solution."},
     [](Source s) -> Value { return s.weight; }},
    {{"source_bound_seconds", "The bound that the source alone proves."},
     [](Source s) { return s.bound; }},
    {{"source_offset_seconds", "The source's time less the clock."},
     [](Source s) { return s.link && s.bound ? Value{s.link->offset} : Value{}; }},
    {{"source_estimated_error_seconds", "One standard deviation of the link's estimate."},
     [](Source s) { return s.link ? Value{std::sqrt(s.link->variance)} : Value{}; }},
    {{"source_round_trip_seconds", "The path's least delay, both ways."},
     [](Source s) { return s.link ? Value{s.link->round_trip} : Value{}; }},
    {{"source_asymmetry_seconds",
      "The way out less the way back, as far as the other sources show it."},
     [](Source s) { return s.link ? s.link->asymmetry : Value{}; }},
    {{"source_stratum", "The stratum in its latest reply."},
     [](Source s) { return s.reply ? number(s.reply->stratum) : Value{}; }},
    {{"source_requests_total", "Requests to the source."}, [](Source s) { return number(s.sent); }},
    {{"source_replies_total", "Replies from the source."},
     [](Source s) { return number(s.received); }},
    {{"source_missed_stamps_total", "Exchanges that were stamped worse than usual."},
     [](Source s) { return number(s.missed_stamps); }},
    {{"source_authentication_failures_total", "Replies that failed authentication."},
     [](Source s) { return number(s.auth_failures); }},
};

void add_sources(Page& page, const std::vector<SourceReport>& reports) {
    // A pool's members share their name, and no two series may have the same labels.
    std::set<std::string> seen;
    std::vector<std::pair<const SourceReport*, std::string>> sources;
    for (Source source : reports) {
        std::string labels =
            label("source", source.name) + ',' +
            label("address", source.address ? format_endpoint(*source.address) : "");
        if (!source.removed && seen.insert(labels).second) {
            sources.emplace_back(&source, std::move(labels));
        }
    }
    for (const auto& [source, labels] : sources) {
        page.add({"source_info", "A source, with its present state."}, 1,
                 fmt::format("{},{},{},{}", labels, label("kind", name_of(source->kind)),
                             label("state", name_of(source->state)),
                             label("authentication", name_of(source->authentication))));
    }
    // Numbers in a label would make a new series at every poll, so they have metrics of their own.
    for (const auto& [source, labels] : sources) {
        const ReasonText& why = text_of(source->grounds.reason);
        page.add({"source_reason", "Why a source has its state."}, 1,
                 fmt::format("{},{},{}", labels, label("reason", why.word),
                             label("explanation", fmt::format("It {}.", why.text))));
    }
    for (const auto& [metric, of] : kSourceMetrics) {
        for (const auto& [source, labels] : sources) {
            page.add(metric, of(*source), labels);
        }
    }
}

}  // namespace

std::string metrics_text(const AgentStatus& status) {
    Page page;
    add_clock(page, status);
    add_provenance(page, status);
    add_problems(page, status.problems);
    add_bound(page, status);
    if (status.fleet) {
        add_fleet(page, *status.fleet, status);
    }
    add_agent(page, status);
    add_fields(page, status.fields);
    add_packets(page, status.report.packets);
    add_sources(page, status.report.sources);
    return std::move(page.text);
}

}  // namespace meshclock
