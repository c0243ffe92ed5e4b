// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/status_document.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "host/clock/counter.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kDocumentVersion = 1;

Json nanoseconds(double seconds) {
    return std::isfinite(seconds) ? Json(from_seconds(seconds).count()) : Json();
}

Json endpoint_or_null(const std::optional<Endpoint>& endpoint) {
    return endpoint ? Json(format_endpoint(*endpoint)) : Json();
}

template <typename Value>
Json json_of(const Value& value) {
    return value;
}

Json json_of(std::monostate /*unset*/) {
    return {};
}

/// Gives keys that have no value yet a null one, so that every document has the same keys.
void add_fields(Json& to, const Json& fields, bool known) {
    for (const auto& [key, value] : fields.items()) {
        to[key] = known ? value : Json();
    }
}

Json source_json(const SourceReport& source) {
    Json json;
    json["name"] = source.name;
    json["kind"] = name_of(source.kind);
    json["adopted"] = source.adopted;
    json["address"] = endpoint_or_null(source.address);
    json["state"] = name_of(source.state);
    json["reason"] = text_of(source.grounds.reason).word;
    json["explanation"] = "It " + explain(source.grounds) + ".";
    json["bears_bound"] = source.bears_bound;
    json["different_anchors"] = source.other_anchors;
    json["reach"] = source.reach;
    json["poll_ns"] = nanoseconds(source.poll);
    json["hops"] = source.hops ? Json(*source.hops) : Json();
    json["bound_ns"] = source.bound ? nanoseconds(*source.bound) : Json();
    json["weight"] = source.weight;

    const LinkReport link = source.link.value_or(LinkReport{});
    Json measured;
    measured["offset_ns"] = nanoseconds(link.offset);
    measured["estimated_error_ns"] = nanoseconds(std::sqrt(link.variance));
    measured["round_trip_ns"] = nanoseconds(link.round_trip);
    measured["frequency_ppm"] = link.frequency_ppm;
    measured["age_ns"] = nanoseconds(link.age);
    measured["asymmetry_ns"] = link.asymmetry ? nanoseconds(*link.asymmetry) : Json();
    add_fields(json, measured, source.link.has_value());
    const ReplyReport reply = source.reply.value_or(ReplyReport{});
    add_fields(json,
               {{"stratum", reply.stratum},
                {"reference_id", format_reference_id(reply.reference_id, reply.stratum)},
                {"root_delay_ns", nanoseconds(reply.root_delay)},
                {"root_dispersion_ns", nanoseconds(reply.root_dispersion)}},
               source.reply.has_value());

    json["tx_timestamps"] = name_of(source.tx_stamps);
    json["rx_timestamps"] = name_of(source.rx_stamps);
    json["missed_stamps"] = source.missed_stamps;
    json["true_departures"] = source.true_departures;
    json["sent"] = source.sent;
    json["received"] = source.received;
    json["authentication"] = name_of(source.authentication);
    json["auth_failures"] = source.auth_failures;
    return json;
}

Json clock_json(const AgentStatus& status) {
    const meshclock_formula& formula = status.formula;
    const std::uint64_t now = status.now.count;
    const auto time = meshclock_time_at(&formula, now);
    Json json;
    json["time_ns"] = time;
    json["bound_ns"] = bound_at(formula, status.now).count();
    json["estimated_error_ns"] = formula.estimated_error_ns;
    json["system_offset_ns"] = time - unix_ns(status.system_time);
    json["frequency_ppm"] =
        (static_cast<double>(formula.nominal_period) / static_cast<double>(formula.period) - 1) *
        1e6;
    json["age_ns"] = meshclock_difference_at(&formula, now) - formula.difference_ns;
    json["hops"] = formula.hops;
    return json;
}

void add_provenance(Json& json, const AgentStatus& status) {
    const Provenance place = status.report.provenance.value_or(Provenance{});
    add_fields(json,
               {{"stratum", place.stratum},
                {"reference_id", format_reference_id(place.reference_id, place.stratum)}},
               status.report.provenance.has_value());
    const SourceReport* leader = status.report.leader();
    json["leading_source"] = leader != nullptr ? Json(leader->name) : Json();
    const auto [delay, dispersion] = status.root_distance();
    add_fields(
        json,
        {{"root_delay_ns", nanoseconds(delay)}, {"root_dispersion_ns", nanoseconds(dispersion)}},
        status.time().has_value());
}

Json problems_json(const std::vector<Problem>& problems) {
    Json json = Json::array();
    for (const Problem& problem : problems) {
        json.push_back({{"problem", problem.word},
                        {"level", name_of(problem.level)},
                        {"check", problem.check},
                        {"source", problem.source.empty() ? Json() : Json(problem.source)},
                        {"cause", problem.cause},
                        {"cure", problem.cure}});
    }
    return json;
}

void add_selection(Json& json, const NodeReport& report) {
    json["sources_configured"] = report.configured();
    json["configured_sources_in_use"] = std::ranges::count_if(
        report.sources,
        [](const SourceReport& source) { return !source.adopted && source.weight > 0; });
    Json& names = json["bound_rests_on"] = Json::array();
    for (const SourceReport& source : report.sources) {
        if (source.bears_bound && !report.local_time) {
            names.push_back(source.name);
        }
    }
    json["local_time"] = report.local_time;
}

void add_bound(Json& json, const AgentStatus& status) {
    Json& parts = json["bound_parts"];
    for (const auto& [name, seconds] : status.bound_parts()) {
        parts[std::string{name} + "_ns"] = nanoseconds(seconds);
    }
    const BoundReport& bound = status.report.bound;
    add_fields(json,
               {{"bound_target_ns", bound.target.value_or(0ns).count()},
                {"bound_target_met", bound.shortfall == Shortfall::none},
                {"bound_target_obstacle", name_of(bound.shortfall)},
                {"bound_target_explanation", fmt::format("It {}.", explain(bound.shortfall))}},
               bound.target.has_value());
    json["max_drift_ppm"] = std::round(bound.max_drift * 1e12) / 1e6;
    json["rate_change_seen_ppm"] = bound.rate_change ? Json(*bound.rate_change * 1e6) : Json();
}

Json fleet_json(const FleetStatus& fleet, const AgentStatus& status) {
    const meshclock_status state = fleet.status_at(status.now);
    const std::int64_t time = meshclock_time_at(&fleet.formula, status.now.count);
    const std::optional<Timestamp> utc = status.time();
    Json json{{"status", name_of(state)}};
    add_fields(json,
               {{"fleet_id", fmt::format("{:016x}", fleet.formula.fleet_id)},
                {"time_ns", time},
                {"bound_ns", bound_at(fleet.formula, status.now).count()},
                {"utc_offset_ns", utc ? Json(time - unix_ns(*utc)) : Json()}},
               state != MESHCLOCK_UNSYNCHRONIZED);
    json["anchor_set"] = fmt::format("{:08x}", fleet.sets.front().set);
    json["role"] = name_of(fleet.sets.front().role);
    json["covers_next_anchors"] = fleet.sets.size() > 1 ? Json(fleet.sets.back().has_time) : Json();
    Json& anchors = json["anchors"] = Json::array();
    for (std::size_t i = 0; i < fleet.names.size(); ++i) {
        anchors.push_back({{"name", fleet.names[i]}, {"heard", bool{fleet.sets.front().heard[i]}}});
    }
    Json& problems = json["problems"] = Json::array();
    for (const FleetProblem& problem : problems_of(fleet, status.report, status.now, utc)) {
        problems.push_back(
            {{"problem", problem.word}, {"cause", problem.cause}, {"cure", problem.cure}});
    }
    return json;
}

Json packets_json(const PacketCounts& counts) {
    Json json;
    json["requests_sent"] = counts.requests_sent;
    json["replies_received"] = counts.replies_received;
    json["requests_served"] = counts.requests_served;
    json["denied"] = counts.denied;
    json["malformed"] = counts.malformed;
    json["unexpected"] = counts.unexpected;
    json["unauthentic"] = counts.unauthentic;
    json["replayed"] = counts.replayed;
    json["rate_limited"] = counts.rate_limited;
    return json;
}

}  // namespace

Duration bound_at(const meshclock_formula& formula, Cycles now) {
    const auto time = meshclock_time_at(&formula, now.count);
    return Duration{std::max(time - meshclock_earliest_at(&formula, now.count, time),
                             meshclock_latest_at(&formula, now.count, time) - time)};
}

std::optional<Timestamp> AgentStatus::time() const {
    return formula.status != MESHCLOCK_UNSYNCHRONIZED
               ? std::optional{from_unix_ns(meshclock_time_at(&formula, now.count))}
               : std::nullopt;
}

// It is parted as in the agent's NTP replies.
AgentStatus::RootDistance AgentStatus::root_distance() const {
    const double bound = to_seconds(bound_at(formula, now));
    const double dispersion = std::min(to_seconds(Duration{formula.estimated_error_ns}), bound);
    return {2 * (bound - dispersion), dispersion};
}

// Several sources together may prove more than the widest of them, so each part gets at most what
// those before it leave.
std::vector<std::pair<std::string_view, double>> AgentStatus::bound_parts() const {
    const std::optional<BoundParts>& parts = report.bound.parts;
    if (!parts || !time()) {
        return {};
    }
    std::vector<std::pair<std::string_view, double>> named{{"upstream", parts->upstream},
                                                           {"path", parts->path},
                                                           {"timestamps", parts->stamps},
                                                           {"drift", parts->drift},
                                                           {"other", INFINITY}};
    double left = to_seconds(bound_at(formula, now));
    for (auto& part : named) {
        part.second = std::min(part.second, left);
        left -= part.second;
    }
    return named;
}

std::string status_document(const AgentStatus& status) {
    const meshclock_status state = meshclock_status_at(&status.formula, status.now.count);
    Json json;
    json["version"] = kDocumentVersion;
    json["status"] = name_of(state);
    add_fields(json, clock_json(status), state != MESHCLOCK_UNSYNCHRONIZED);
    json["sources_in_use"] = status.formula.sources;
    add_selection(json, status.report);
    add_provenance(json, status);
    add_bound(json, status);
    json["problems"] = problems_json(status.problems);
    json["fleet"] = status.fleet ? fleet_json(*status.fleet, status) : Json();
    json["counter"] = name_of(status.counter);
    json["timestamps"] = name_of(status.timestamps);
    json["timestamps_in_use"] = name_of(static_cast<StampSource>(status.formula.stamps));
    json["ptp_device"] =
        status.ptp_index >= 0 ? Json(fmt::format("/dev/ptp{}", status.ptp_index)) : Json();
    json["listen"] = endpoint_or_null(status.listen);
    json["reference"] = status.reference;
    json["steering"] = status.steering;
    for (const StatusField& field : status.fields) {
        json[field.key] = std::visit([](const auto& value) { return json_of(value); }, field.value);
    }
    json["agent_version"] = MESHCLOCK_VERSION;
    json["pid"] = getpid();
    json["uptime_ns"] = status.uptime.count();
    json["packets"] = packets_json(status.report.packets);
    Json& sources = json["sources"] = Json::array();
    for (const SourceReport& source : status.report.sources) {
        if (!source.removed) {
            sources.push_back(source_json(source));
        }
    }
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace meshclock
