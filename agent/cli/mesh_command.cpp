// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>
#include <poll.h>

#include <memory>
#include <thread>

#include "auth/seals.hpp"
#include "cli/agent_status.hpp"
#include "cli/mesh_output.hpp"
#include "host/net/name_lookup.hpp"
#include "host/net/udp_socket.hpp"
#include "host/process/random.hpp"
#include "host/process/secret_file.hpp"
#include "host/process/text_file.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

static_assert(survey::kQuestionSize <= auth::kMaxSurveyBody);

constexpr double kShortestTimeout = 0.01;
constexpr double kLongestTimeout = 600;
// Of a name's addresses, which may be a whole fleet's.
constexpr std::size_t kMostStarts = 8;

struct MeshOptions {
    std::string node;
    std::string key_file;
    std::string html;
    bool dot = false;
    std::optional<double> timeout;
    std::optional<std::uint64_t> max_nodes;
};

Walker::Limits limits_of(const MeshOptions& options) {
    Walker::Limits limits;
    limits = {options.timeout.value_or(limits.timeout), options.max_nodes.value_or(limits.nodes)};
    if (!(limits.timeout >= kShortestTimeout && limits.timeout <= kLongestTimeout)) {
        throw std::invalid_argument(
            fmt::format("--timeout: {} is out of range; give {} to {} seconds", limits.timeout,
                        kShortestTimeout, kLongestTimeout));
    }
    if (limits.nodes < 1 || limits.nodes > kMostNodes) {
        throw std::invalid_argument(
            fmt::format("--max-nodes: {} is out of range; give 1 to {}", limits.nodes, kMostNodes));
    }
    return limits;
}

auth::MeshKeys read_keys(const std::string& path) {
    if (path.empty()) {
        throw std::runtime_error(
            "cannot walk the mesh: nodes answer only to the mesh key, and the agent has none; set "
            "mesh_key_file on every node, or see this node's own links with `meshclock sources`");
    }
    try {
        return auth::parse_mesh_keys(read_secret_file(path).text, path);
    } catch (const SystemError& error) {
        throw SystemError(error.code(), "read the mesh key in " + path,
                          "run as a user who may, or name a copy with --key-file");
    }
}

std::vector<Endpoint> addresses_of(const std::string& name) {
    const HostPort target = parse_host_port(name);
    if (std::optional<Endpoint> endpoint = numeric_endpoint(target)) {
        // An agent that listens on "::" takes IPv4 too.
        if (endpoint->address == Address{} || endpoint->address == Address::v4(0)) {
            endpoint->address = Address::v4(INADDR_LOOPBACK);
        }
        return {*endpoint};
    }
    const NameLookup lookup(target);
    while (lookup.result() == nullptr) {
        std::this_thread::sleep_for(5ms);
    }
    std::vector<Endpoint> endpoints = lookup.result()->endpoints;
    if (endpoints.empty()) {
        throw std::runtime_error(fmt::format("cannot resolve {}: {}; give --node an address",
                                             target.host, lookup.result()->error));
    }
    endpoints.resize(std::min(endpoints.size(), kMostStarts));
    return endpoints;
}

std::vector<Endpoint> starts_of(const MeshEntrance& entrance) {
    if (!entrance.listen.empty()) {
        return addresses_of(entrance.listen);
    }
    if (entrance.peers.empty()) {
        throw std::runtime_error(
            "cannot walk the mesh: the agent neither listens nor has peers; name a node with "
            "--node");
    }
    std::vector<Endpoint> starts;
    for (const std::string& peer : entrance.peers) {
        starts.push_back(addresses_of(peer).front());
    }
    return starts;
}

UdpSocket open_socket() {
    try {
        return UdpSocket{Endpoint{}};
    } catch (const SystemError&) {
        return UdpSocket{Endpoint{Address::v4(0)}};
    }
}

double steady_seconds() {
    return to_seconds(std::chrono::steady_clock::now().time_since_epoch());
}

void walk(Walker& walker, const auth::MeshKeys& keys) {
    UdpSocket socket = open_socket();
    const auto batch = std::make_unique<ReceiveBatch>();
    for (;;) {
        for (const Walker::Query& query : walker.due(steady_seconds())) {
            // During a rotation, a node may hold only one of the later keys.
            const auth::MeshKey& key = keys[query.earlier_tries % keys.size()];
            const auto question = survey::write_question(query.question);
            // A packet that cannot be sent is as good as lost.
            if (socket.reaches(query.to.address)) {
                socket.send(query.to, std::nullopt,
                            auth::seal_survey(key, auth::SurveyKind::question, question), false);
            }
        }
        const std::optional<double> deadline = walker.next_deadline();
        if (!deadline) {
            return;
        }
        pollfd readable{socket.descriptor(), POLLIN, 0};
        poll(&readable, 1, static_cast<int>(std::max(*deadline - steady_seconds(), 0.0) * 1e3) + 1);
        for (const Datagram& datagram : socket.receive(*batch)) {
            const auto opened = auth::open_survey(keys, auth::SurveyKind::answer, datagram.bytes);
            if (auto page = opened ? survey::parse_page(opened->body) : std::nullopt) {
                walker.on_page(std::move(*page));
            }
        }
    }
}

MeshEntrance entrance_of(const CommonOptions& common, const MeshOptions& options) {
    MeshEntrance entrance;
    try {
        if (options.node.empty() || options.key_file.empty()) {
            entrance = local_entrance(common);
        }
    } catch (const SystemError& error) {
        throw std::runtime_error(std::string{error.what()} +
                                 "; without an agent here, give both --node and --key-file");
    }
    entrance.listen = options.node.empty() ? entrance.listen : options.node;
    entrance.key_file = options.key_file.empty() ? entrance.key_file : options.key_file;
    return entrance;
}

int run(const CommonOptions& common, const MeshOptions& options) {
    if (common.json && options.dot) {
        throw std::invalid_argument("--json and --dot both go to the standard output; choose one");
    }
    const Walker::Limits limits = limits_of(options);
    const MeshEntrance entrance = entrance_of(common, options);
    const auth::MeshKeys keys = read_keys(entrance.key_file);
    const std::vector<Endpoint> starts = starts_of(entrance);
    Walker walker(starts, limits, kernel_random_bits());
    walk(walker, keys);
    if (walker.walk().visits.empty()) {
        throw std::runtime_error(fmt::format(
            "cannot walk the mesh: {} does not answer; check that meshclockd listens there, and "
            "holds a key in {}",
            format_endpoint(starts.front()), entrance.key_file));
    }
    const MeshMap map = map_mesh(walker.walk());
    if (!options.html.empty()) {
        write_text(options.html, mesh_html(map));
    }
    fmt::print("{}", common.json ? mesh_json(map) : options.dot ? mesh_dot(map) : mesh_text(map));
    return 0;
}

}  // namespace

Command mesh_command() {
    auto options = std::make_shared<MeshOptions>();
    return {
        "mesh",
        "Walk the mesh, and rank its links by what their loops miss by",
        {{"--node", "Start at this HOST[:PORT] (default: the agent here)", &options->node},
         {"--key-file", "The mesh key's file (default: the agent's)", &options->key_file},
         {"--html", "Also write a page with the graph and plots to this file", &options->html},
         {"--dot", "Write a graph for Graphviz", &options->dot},
         {"--timeout", "Give a silent node this many seconds (default: 2)", &options->timeout},
         {"--max-nodes", "Stop at this many nodes (default and limit: 2000)", &options->max_nodes}},
        [options](const CommonOptions& common) { return run(common, *options); }};
}

}  // namespace meshclock::cli
