// SPDX-License-Identifier: MIT OR GPL-2.0
#include <set>

#include "catch.hpp"
#include "cli/mesh_output.hpp"
#include "daemon/services/http_request.hpp"
#include "daemon/services/metrics.hpp"
#include "model_mesh.hpp"

namespace meshclock::test {
namespace {

using analysis::Finding;
using analysis::MeshMap;

ModelMesh mesh_of(std::size_t nodes, std::vector<ctp::Link> links) {
    return {{nodes, std::move(links), {}}, sim::Random(1)};
}

/// A ring with chords at random: no node has fewer than four links.
ModelMesh well_connected(std::size_t nodes, std::uint64_t seed) {
    sim::Random random(seed);
    std::set<std::pair<std::size_t, std::size_t>> pairs;
    for (std::size_t i = 0; i < nodes; ++i) {
        for (const std::size_t ahead :
             {std::size_t{1}, std::size_t{2}, 1 + random.below(nodes - 1)}) {
            pairs.insert(std::minmax({i, (i + ahead) % nodes}));
        }
    }
    ctp::OffsetGraph graph{nodes, {}, {}};
    for (const auto& [from, to] : pairs) {
        graph.links.push_back({from, to});
    }
    return {graph, random};
}

std::string ends(const ModelMesh& mesh, const ModelMesh::Path& path) {
    return mesh.hosts[path.from].name + " - " + mesh.hosts[path.to].name;
}

std::ptrdiff_t count(const MeshMap& map, Finding finding) {
    return std::ranges::count(map.links, finding, &analysis::MapLink::finding);
}

const analysis::MapNode& node_named(const MeshMap& map, const std::string& name) {
    return map.nodes.at(std::ranges::find(map.nodes, name, &analysis::MapNode::name) -
                        map.nodes.begin());
}

bool holds(const std::string& text, std::string_view part) {
    return text.find(part) != std::string::npos;
}

TEST_CASE("an asymmetric link ranks first, with its size and direction, and is the only suspect") {
    for (std::uint64_t seed = 1; seed <= 60; ++seed) {
        CAPTURE(seed);
        ModelMesh mesh = well_connected(5 + seed, seed);
        // On long paths, the round trips give no hint.
        for (ModelMesh::Path& path : mesh.paths) {
            path.round_trip += seed % 2 == 0 ? 0.02 : 0;
        }
        ModelMesh::Path& bad = mesh.paths[mesh.random.below(mesh.paths.size())];
        bad.delay(2e-3);
        // The solver may lean on it, or give it next to no weight.
        bad.noise *= seed % 3 == 0 ? 0.05 : seed % 3 == 1 ? 30 : 1;
        const MeshMap map = mesh.map();
        REQUIRE(cli::link_name(map, map.links[0]) == ends(mesh, bad));
        CHECK(map.links[0].asymmetry().value() == Approx(2e-3).margin(20e-6));
        CHECK(count(map, Finding::asymmetric) == 1);
    }
}

TEST_CASE("a new asymmetry shows, though the clocks ride it out and only one end has noticed") {
    analysis::Walk walk = well_connected(8, 1).walk();
    survey::Page& page = walk.visits[3].pages[0];
    page.sources[0].measurement->lopsided = 1e-3;
    page.sources[0].measurement->round_trip += 2e-3;
    const MeshMap map = analysis::map_mesh(walk);
    CHECK(map.nodes[map.links[0].from].name == page.name);
    CHECK(map.links[0].asymmetry().value() == Approx(2e-3).margin(20e-6));
    CHECK(node_named(map, page.name).offset.value() == Approx(0).margin(6e-6));
}

TEST_CASE("several asymmetric links rank by their size") {
    for (std::uint64_t seed = 1; seed <= 20; ++seed) {
        CAPTURE(seed);
        ModelMesh mesh = well_connected(40, seed);
        const std::size_t first = mesh.random.below(30);
        for (std::size_t i = 0; i < 3; ++i) {
            mesh.paths[first + 7 * i].delay(3e-3 - 1e-3 * static_cast<double>(i));
        }
        const MeshMap map = mesh.map();
        for (std::size_t i = 0; i < 3; ++i) {
            CHECK(cli::link_name(map, map.links[i]) == ends(mesh, mesh.paths[first + 7 * i]));
        }
    }
}

TEST_CASE("a sound mesh has no suspect, however slowly its drifting nodes are asked") {
    for (std::uint64_t seed = 1; seed <= 40; ++seed) {
        CAPTURE(seed);
        ModelMesh mesh = well_connected(8 + seed, seed);
        mesh.latency = 1.5;
        mesh.hosts[3].clock_error = 80e-6;
        const MeshMap map = mesh.map();
        CHECK_FALSE(map.links[0].suspect());
        CHECK(std::abs(map.links[0].miss.value()) < 15e-6);
        CHECK(node_named(map, "n3").offset.value() == Approx(80e-6).margin(6e-6));
        CHECK(node_named(map, "n4").offset.value() == Approx(0).margin(6e-6));
    }
}

TEST_CASE("without its suspect, the central solution is true time") {
    ModelMesh mesh = well_connected(8, 1);
    mesh.paths[0].delay(2e-3);
    const analysis::MapNode node = node_named(mesh.map(), "n1");
    CHECK(node.offset.value() > 50e-6);
    CHECK(node.offset_without_suspects.value() == Approx(0).margin(6e-6));
}

TEST_CASE("links in series cannot be told apart, unless only one has room for the asymmetry") {
    ModelMesh mesh = mesh_of(5, {{0, 4}, {4, 1}, {0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}});
    mesh.paths[0].delay(2e-3);
    MeshMap map = mesh.map();
    CHECK(cli::link_name(map, map.links[0]) == "n0 - n4");
    CHECK(count(map, Finding::asymmetric) == 1);

    mesh.paths[1].round_trip = 5e-3;
    map = mesh.map();
    CHECK(count(map, Finding::asymmetric) == 2);
    CHECK(map.links[0].alike == std::vector<std::size_t>{1});
    CHECK(holds(cli::mesh_text(map), "Or the fault is in n0 - n4: loops cannot tell them apart"));
}

TEST_CASE("a bridge is unchecked, however asymmetric") {
    ModelMesh mesh = mesh_of(6, {{2, 3}, {0, 1}, {1, 2}, {0, 2}, {3, 4}, {4, 5}, {3, 5}});
    mesh.paths[0].delay(2e-3);
    const MeshMap map = mesh.map();
    CHECK(count(map, Finding::closes) == 6);
    // The other is the reference's own clock.
    CHECK(count(map, Finding::unchecked) == 2);
}

TEST_CASE("a miss that no round trip could hide is not called an asymmetry") {
    ModelMesh mesh = well_connected(8, 1);
    mesh.paths[2].error = 0.5;
    const MeshMap map = mesh.map();
    CHECK(cli::link_name(map, map.links[0]) == ends(mesh, mesh.paths[2]));
    CHECK(map.links[0].finding == Finding::wrong);
    CHECK_FALSE(map.links[1].suspect());
}

TEST_CASE("a mesh in holdover is set against its leader") {
    ModelMesh mesh = well_connected(8, 1);
    mesh.has_reference = false;
    mesh.hosts[0].clock_error = 1e-3;
    const analysis::MapNode node = node_named(mesh.map(), "n5");
    CHECK(node.relative);
    CHECK(node.offset.value() == Approx(-1e-3).margin(6e-6));
}

TEST_CASE("a walk pages through many links, despite loss") {
    std::vector<ctp::Link> spokes;
    for (std::size_t i = 1; i <= 200; ++i) {
        spokes.push_back({0, i});
    }
    ModelMesh mesh = mesh_of(201, spokes);
    mesh.loss = 0.2;
    const analysis::Walk walk = mesh.walk();
    REQUIRE(walk.visits.size() == 201);
    CHECK(walk.visits[1].pages.size() > 10);
    CHECK(std::ranges::all_of(walk.visits, &analysis::Visit::complete));
    CHECK(count(analysis::map_mesh(walk), Finding::unchecked) == 201);
}

TEST_CASE("silent nodes are awaited together and listed, and their links are still checked") {
    ModelMesh mesh = well_connected(60, 1);
    for (std::size_t i = 5; i < 55; i += 5) {
        mesh.hosts[i].answers = false;
    }
    std::ranges::find(mesh.paths, 5, &ModelMesh::Path::to)->delay(2e-3);
    const MeshMap map = mesh.map();
    CHECK(mesh.elapsed < 3);
    CHECK(std::ranges::count(map.nodes, "unreachable", &analysis::MapNode::status) == 10);
    CHECK(map.nodes[map.links[0].to].name == "to n5");
    CHECK(map.links[0].finding == Finding::asymmetric);
}

TEST_CASE("a walk stops at its limit, and says so") {
    const MeshMap map = analysis::map_mesh(well_connected(60, 1).walk({.nodes = 10}));
    CHECK(std::ranges::count(map.nodes, analysis::Role::node, &analysis::MapNode::role) == 10);
    CHECK(holds(cli::mesh_text(map), "stopped at its limit"));
    CHECK_FALSE(well_connected(10, 1).walk({.nodes = 10}).cut_short);
}

TEST_CASE("a walk takes no answer to another question, and asks no other host's loopback") {
    analysis::Walker walker({ModelMesh::address_of(0)}, {}, [] { return 7; });
    survey::Page page;
    page.incarnation = 1;
    page.total = 1;
    page.sources.push_back({.kind = "peer", .address = Endpoint{Address::v4(0x7f000001), 123}});
    page.question.nonce = walker.due(0).at(0).question.nonce + 1;
    walker.on_page(page);
    CHECK(walker.walk().visits.empty());
    --page.question.nonce;
    walker.on_page(page);
    CHECK(walker.walk().visits.size() == 1);
    CHECK(walker.due(0).empty());
}

TEST_CASE("no answer is longer than its question, and none that is cut short is read") {
    const NodeReport report = well_connected(8, 1).report(0, 0);
    const std::vector<std::uint8_t> question = survey::write_question({});
    std::vector<std::uint8_t> out(4096);
    const std::size_t whole = survey::answer(question, report, out);
    bool sound = whole > 0;
    for (std::size_t size = 0; size < whole; ++size) {
        sound = sound && !survey::parse_page(std::span{out}.first(size));
    }
    for (std::size_t size = 0; size < question.size(); ++size) {
        sound = sound && survey::answer(std::span{question}.first(size), report, out) <= size;
    }
    CHECK(sound);
}

TEST_CASE("a hostile name stays text in every output") {
    const std::string name = "<i>&\"\\\n\x1b\xff";
    ModelMesh mesh = well_connected(5, 1);
    mesh.hosts[0].name = name;
    mesh.paths[0].delay(2e-3);
    const MeshMap map = mesh.map();
    CHECK_FALSE(holds(cli::mesh_html(map), "<i>"));
    CHECK(holds(cli::mesh_html(map), R"(&#60;i&#62;&#38;&#34;\\x0a\x1b\xff)"));
    CHECK_FALSE(holds(cli::mesh_text(map), "\x1b"));
    const std::string in_json = R"("<i>&\"\\\\x0a\\x1b\\xff")";
    CHECK(holds(cli::mesh_json(map), in_json));
    CHECK(holds(cli::mesh_dot(map), R"("<i>&amp;\"\\\\x0a\\x1b\\xff")"));

    AgentStatus status;
    status.report.sources.emplace_back().name = name;
    CHECK(holds(metrics_text(status), "meshclock_source_info{source=" + in_json));
}

TEST_CASE("an HTTP request is answered once it is whole, or too long") {
    using http::Status;
    const auto status_of = [](std::string_view bytes) {
        return http::parse_request(bytes).value().status;
    };
    CHECK_FALSE(http::parse_request("GET /metrics HTTP/1.1\r\nHost: a\r\n"));
    CHECK(status_of("GET /metrics?a=b HTTP/1.1\r\nHost: a\r\n\r\n") == Status::ok);
    CHECK(status_of("GET http://a:1/metrics HTTP/1.0\n\n") == Status::ok);
    CHECK(http::parse_request("GET http://a:1/readyz?b HTTP/1.1\r\n\r\n")->path == "/readyz");
    CHECK(status_of("PUT /metrics HTTP/1.1\r\n\r\n") == Status::wrong_method);
    CHECK(status_of("\r\n\r\n") == Status::bad);
    CHECK(status_of(std::string(http::kLongestRequest, 'a') + "\n\n") == Status::too_long);
}

}  // namespace
}  // namespace meshclock::test
