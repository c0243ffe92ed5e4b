// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock solve: the clock offsets that best fit a file of link measurements.
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <memory>
#include <sstream>

#include "analysis/solution.hpp"
#include "base/text.hpp"
#include "cli/command.hpp"
#include "cli/table.hpp"
#include "host/process/text_file.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

using Json = nlohmann::ordered_json;
using Names = std::vector<std::string>;

constexpr int kVersion = 1;
constexpr std::size_t kMostListed = 10;

constexpr FileKind kMeasurements{"a file of measurements", 1024, FileKind::From::any_file_or_stdin};

struct Arguments {
    std::string file;
    std::string references;
    std::string method = "central";
    std::optional<std::uint64_t> rounds;
};

void warn(const std::string& text) {
    fmt::print(stderr, "meshclock: {}\n", printable(text));
}

/// The first few, and how many more there are.
std::string listed(const Names& items, std::string_view separator = ", ") {
    std::string list;
    for (std::size_t i = 0; i < std::min(items.size(), kMostListed); ++i) {
        list.append(i > 0 ? separator : "").append(items[i]);
    }
    return items.size() > kMostListed
               ? fmt::format("{} and {} more", list, items.size() - kMostListed)
               : list;
}

Names names_of(const std::vector<std::size_t>& nodes, const Names& names) {
    Names found(nodes.size());
    std::ranges::transform(nodes, found.begin(), [&](std::size_t node) { return names[node]; });
    return found;
}

std::vector<std::size_t> references_of(const Measurements& measurements,
                                       const std::string& option) {
    Names wanted = option.empty() ? measurements.references() : Names{};
    std::istringstream list(option);
    for (std::string name; std::getline(list >> std::ws, name, ',');) {
        wanted.push_back(name);
    }
    if (wanted.empty()) {
        wanted.push_back(measurements.names().front());
        warn(fmt::format("taking {} as the reference; --reference names another", wanted.front()));
    }
    std::vector<std::size_t> nodes;
    for (const std::string& name : wanted) {
        const std::optional<std::size_t> node = measurements.node_named(name);
        if (!node) {
            throw std::runtime_error(
                printable(fmt::format("the reference \"{}\" is not a node of {}; its nodes are {}",
                                      name, measurements.file(), listed(measurements.names()))));
        }
        nodes.push_back(*node);
    }
    return nodes;
}

std::string exact_seconds(Duration offset) {
    const Duration size = std::chrono::abs(offset);
    return fmt::format("{}{}.{:09}", offset < 0s ? '-' : '+', size / 1s, (size % 1s).count());
}

std::string tables_of(const Solution& solution, const Names& names) {
    Table nodes({{"NODE"}, {"HOPS", Align::right}, {"OFFSET (s)", Align::right}});
    for (std::size_t i = 0; i < names.size(); ++i) {
        const std::optional<SolvedNode>& node = solution.nodes[i];
        nodes.add_row({names[i], node ? std::to_string(node->hops) : "cut off",
                       node ? exact_seconds(node->offset) : "-"});
    }
    Table links({{"FROM"},
                 {"TO"},
                 {"MEASURED (s)", Align::right},
                 {"ROUND TRIP", Align::right},
                 {"RESIDUAL", Align::right}});
    for (const SolvedLink& link : solution.links) {
        links.add_row(
            {names[link.from], names[link.to], exact_seconds(link.measured.offset),
             format_duration(to_seconds(link.measured.round_trip)),
             link.residual ? format_offset(to_seconds(from_seconds(*link.residual))) : "-"});
    }
    return nodes.text() + "\n" + links.text();
}

std::string json_of(const Solution& solution, const Names& raw_names, const std::string& method) {
    Names names(raw_names.size());
    std::ranges::transform(raw_names, names.begin(), printable);
    Json json{{"version", kVersion},
              {"method", method},
              {"solver", solution.solver},
              {"iterations", solution.iterations},
              {"converged", solution.converged},
              {"nodes", Json::array()},
              {"links", Json::array()},
              {"cut_off", Json::array()}};
    for (std::size_t i = 0; i < names.size(); ++i) {
        const std::optional<SolvedNode>& node = solution.nodes[i];
        Json& entry = json["nodes"].emplace_back();
        entry["name"] = names[i];
        entry["hops"] = node ? Json(node->hops) : Json();
        entry["offset_ns"] = node ? Json(node->offset.count()) : Json();
    }
    for (const SolvedLink& link : solution.links) {
        Json& entry = json["links"].emplace_back();
        entry["from"] = names[link.from];
        entry["to"] = names[link.to];
        entry["measured_ns"] = link.measured.offset.count();
        entry["round_trip_ns"] = link.measured.round_trip.count();
        entry["residual_ns"] = link.residual ? Json(from_seconds(*link.residual).count()) : Json();
    }
    for (const std::vector<std::size_t>& part : solution.cut_off) {
        json["cut_off"].push_back(names_of(part, names));
    }
    return json.dump(2) + "\n";
}

void warn_of_doubtful_links(const Measurements& measurements) {
    Names one_way;
    Names impossible;
    for (const MeasuredLink& link : measurements.links()) {
        const auto measured = link.filter.result();
        if (!measured || measured->round_trip < 0s) {
            (measured ? impossible : one_way)
                .push_back(fmt::format("{} to {} (line {})", measurements.names()[link.from],
                                       measurements.names()[link.to], link.line));
        }
    }
    if (!one_way.empty()) {
        warn("left out, until they are measured in the other direction too: " + listed(one_way));
    }
    if (!impossible.empty()) {
        warn("a round trip is negative, so the clocks drifted or columns are swapped: " +
             listed(impossible));
    }
}

/// Whether every node has its final offset. Says why not.
bool check_complete(const Solution& solution, const Names& names) {
    Names parts;
    for (const std::vector<std::size_t>& part : solution.cut_off) {
        parts.push_back(listed(names_of(part, names)));
    }
    if (!parts.empty()) {
        warn("no link joins these to a reference; add one, or name one of them with --reference: " +
             listed(parts, "; "));
    }
    if (!solution.converged) {
        warn(fmt::format("not converged after {} rounds; raise --rounds, or use --method central",
                         solution.iterations));
    }
    return parts.empty() && solution.converged;
}

int run(const Arguments& arguments, const CommonOptions& common) {
    const bool distributed = arguments.method == "distributed";
    if (!distributed && arguments.method != "central") {
        throw std::runtime_error(fmt::format("there is no --method {}; use central or distributed",
                                             printable(arguments.method)));
    }
    if (arguments.rounds && !distributed) {
        throw std::runtime_error("--rounds limits the iteration; add --method distributed");
    }
    const Measurements measurements =
        read_measurements(arguments.file, read_text(arguments.file, kMeasurements));
    const Names& names = measurements.names();
    const Solution solution =
        solve(measurements,
              {references_of(measurements, arguments.references), distributed, arguments.rounds});
    fmt::print("{}", common.json ? json_of(solution, names, arguments.method)
                                 : tables_of(solution, names));
    std::fflush(stdout);
    warn_of_doubtful_links(measurements);
    return check_complete(solution, names) ? 0 : 1;
}

}  // namespace

Command solve_command() {
    auto arguments = std::make_shared<Arguments>();
    return {.name = "solve",
            .help = "Find the clock offsets that best fit a file of link measurements",
            .options = {{"file", "CSV or JSON: from, to, and delta or t1 to t4, in seconds",
                         &arguments->file},
                        {"--reference", "The nodes whose clocks are right, parted by commas",
                         &arguments->references},
                        {"--method", "central (the default) or distributed", &arguments->method},
                        {"--rounds", "The most rounds that the distributed method may take",
                         &arguments->rounds}},
            .run = [arguments](const CommonOptions& common) { return run(*arguments, common); }};
}

}  // namespace meshclock::cli
