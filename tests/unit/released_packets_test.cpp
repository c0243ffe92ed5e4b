// SPDX-License-Identifier: MIT OR GPL-2.0
// The packets that each release sent, as tests/system/record_release.py recorded them.
#include <filesystem>
#include <fstream>
#include <sstream>

#include "auth/seals.hpp"
#include "catch.hpp"
#include "ntp/packet.hpp"

namespace meshclock::released {
namespace {

using Recorded = std::vector<std::uint8_t>;

std::filesystem::path any_release() {
    using std::filesystem::directory_iterator;
    static const std::vector<std::filesystem::path> releases{
        directory_iterator{"tests/fixtures/releases"}, {}};
    return GENERATE(from_range(releases));
}

auth::MeshKeys mesh_keys_of(const std::filesystem::path& release) {
    std::ostringstream text;
    text << std::ifstream{release / "mesh.key"}.rdbuf();
    return auth::parse_mesh_keys(text.str(), "mesh.key");
}

std::vector<Recorded> recorded_in(const std::filesystem::path& file) {
    std::vector<Recorded> packets;
    std::ifstream lines{file};
    for (std::string sender, kind, digits; lines >> sender >> kind >> digits;) {
        Recorded& packet = packets.emplace_back();
        for (std::size_t i = 0; i < digits.size(); i += 2) {
            packet.push_back(
                static_cast<std::uint8_t>(std::stoi(digits.substr(i, 2), nullptr, 16)));
        }
    }
    REQUIRE(packets.size() >= 2);
    return packets;
}

/// The mesh field's numbers of 8 bytes, in the order and the units of docs/protocol.md.
std::vector<std::int64_t> numbers_of(const ntp::MeshField& field) {
    const auto follow_up = field.follow_up.value_or(ntp::MeshField::FollowUp{});
    const auto shared = field.shared.value_or(ntp::MeshField::SharedExchange{});
    const auto solution = field.solution.value_or(ntp::MeshField::Solution{});
    const auto residual = field.residual.value_or(ntp::MeshField::LinkResidual{});
    const auto pico = [](double value) { return std::llround(value * 1e12); };
    const auto femto = [](double value) { return std::llround(value * 1e15); };
    return {static_cast<std::int64_t>(field.incarnation),
            unix_ns(field.raw_received),
            unix_ns(field.raw_sent),
            unix_ns(follow_up.raw_received),
            unix_ns(follow_up.raw_sent),
            unix_ns(shared.replier_sent),
            unix_ns(shared.requester_received),
            unix_ns(shared.replier_received),
            unix_ns(solution.fast),
            femto(solution.fast_rate),
            pico(solution.slow),
            femto(solution.slow_rate),
            unix_ns(solution.earliest),
            unix_ns(solution.latest),
            static_cast<std::int64_t>(solution.root),
            solution.route_age.count(),
            pico(solution.error),
            pico(solution.fast_deviation),
            femto(solution.asymmetry),
            pico(residual.offset),
            femto(residual.rate),
            pico(residual.deviation)};
}

}  // namespace

TEST_CASE("each number of a released mesh field is read from its place, in its unit") {
    for (const Recorded& packet : recorded_in(any_release() / "plain.packets")) {
        ntp::ByteReader wire(auth::Bytes{packet}.subspan(ntp::kHeaderSize + 12));
        for (const std::int64_t number : numbers_of(ntp::parse(packet).value().mesh.value())) {
            CHECK(number == wire.take<std::int64_t>());
        }
    }
}

TEST_CASE("a released mesh packet is written again as the same bytes") {
    for (const Recorded& packet : recorded_in(any_release() / "plain.packets")) {
        Recorded written(ntp::kMaxPacketSize);
        written.resize(ntp::write(ntp::parse(packet).value(), written));
        CHECK(written == packet);
    }
}

TEST_CASE("a released seal is accepted, and written again as the same bytes") {
    const std::filesystem::path release = any_release();
    const auth::MeshKeys keys = mesh_keys_of(release);
    for (const Recorded& packet : recorded_in(release / "sealed.packets")) {
        const ntp::Packet parsed = ntp::parse(packet).value();
        CHECK(parsed.protection == ntp::Protection::mesh_seal);
        Recorded written(ntp::kMaxPacketSize);
        written.resize(ntp::write(parsed, written) + auth::kMeshSealSize);
        auth::write_mesh_seal(auth::check_mesh_seal(keys, packet).value(), written);
        CHECK(written == packet);
    }
}

TEST_CASE("a released survey is opened, and sealed again as the same bytes") {
    const std::filesystem::path release = any_release();
    const auth::MeshKeys keys = mesh_keys_of(release);
    const std::vector<Recorded> packets = recorded_in(release / "survey.packets");
    for (const auto kind : {auth::SurveyKind::question, auth::SurveyKind::answer}) {
        const Recorded& packet = packets[kind == auth::SurveyKind::question ? 0 : 1];
        const auth::OpenedSurvey opened = auth::open_survey(keys, kind, packet).value();
        CHECK(auth::seal_survey(*opened.key, kind, opened.body) == packet);
    }
}

}  // namespace meshclock::released
