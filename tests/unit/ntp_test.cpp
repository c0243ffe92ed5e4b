// SPDX-License-Identifier: MIT OR GPL-2.0
#include <algorithm>
#include <random>
#include <vector>

#include "catch.hpp"
#include "ntp/packet.hpp"

using namespace meshclock;
using namespace meshclock::ntp;

namespace {

using Bytes = std::vector<std::uint8_t>;

Bytes bytes_of(const Packet& packet) {
    Bytes bytes(kHeaderSize + kMeshFieldSize);
    bytes.resize(write(packet, bytes));
    return bytes;
}

Bytes with_field(Bytes bytes, std::uint8_t stated, std::size_t real) {
    bytes.insert(bytes.end(), {0x12, 0x34, 0, stated});
    bytes.resize(bytes.size() + real - 4);
    return bytes;
}

Packet full_reply() {
    Packet packet;
    packet.mode = kModeServer;
    packet.mesh = {.incarnation = 1,
                   .raw_received = from_unix_ns(2),
                   .raw_sent = from_unix_ns(3),
                   .follow_up = {{from_unix_ns(4), from_unix_ns(5)}},
                   .shared = {{from_unix_ns(6), from_unix_ns(7), from_unix_ns(8)}},
                   .solution = {{from_unix_ns(9), 10e-15, 11e-12, 12e-15, from_unix_ns(13),
                                 from_unix_ns(14), 15, 0x0102, 16ns, 17e-12, 18e-12, 19e-15}},
                   .residual = {{20e-12, 21e-15, 22e-12}}};
    return packet;
}

}  // namespace

TEST_CASE("NTP times keep every nanosecond from 1970 to 2106, across the era's end") {
    CHECK(to_wire(from_unix_ns(500'000'000)).bits == 0x83AA7E80'80000000U);
    CHECK(to_wire(Timestamp{2'085'978'496s}).bits == 0);  // 7 February 2036
    for (const auto seconds :
         {0s, 2'085'978'495s, 2'085'978'496s, 2'147'483'648s, 4'294'967'295s}) {
        for (const Duration fraction : {0ns, 1ns, 123'456'789ns, 999'999'999ns}) {
            const Timestamp time{seconds + fraction};
            CHECK(from_wire(to_wire(time)) == time);
        }
    }
}

TEST_CASE("an error on the wire is rounded up, and saturates") {
    CHECK(to_short(1e-9) == 1);
    CHECK(to_short(-1) == 0);
    CHECK(to_short(1e9) == 0xffffffffU);
}

TEST_CASE("the header is laid out as in RFC 5905") {
    const Bytes bytes = bytes_of({.leap = 3,
                                  .mode = kModeServer,
                                  .stratum = 2,
                                  .poll = -2,
                                  .precision = -25,
                                  .root_delay = 0x01020304,
                                  .reference_id = tag("RATE"),
                                  .transmit = {0xAB}});
    REQUIRE(bytes.size() == 48);
    CHECK(Bytes(bytes.begin(), bytes.begin() + 16) ==
          Bytes{0xE4, 2, 0xFE, 0xE7, 1, 2, 3, 4, 0, 0, 0, 0, 'R', 'A', 'T', 'E'});
    CHECK(bytes[47] == 0xAB);
    CHECK(bytes_of(parse(bytes).value()) == bytes);
}

TEST_CASE("version 1 of the mesh field has the layout that the manual gives") {
    const Bytes bytes = bytes_of(full_reply());
    REQUIRE(bytes.size() == 236);
    CHECK(Bytes(bytes.begin() + 48, bytes.begin() + 60) ==
          Bytes{0xF6, 0xC7, 0, 188, 'M', 'C', 'L', 'K', 1, 15, 1, 2});
    ByteReader words{std::span(bytes).subspan(60)};
    for (std::uint64_t expected = 1; expected <= 22; ++expected) {
        CHECK(words.take<std::uint64_t>() == expected);
    }
    CHECK(bytes_of(parse(bytes).value()) == bytes);
}

TEST_CASE("a mesh field may grow, and another version is passed over") {
    Bytes bytes = bytes_of(full_reply());
    bytes.resize(bytes.size() + 8);
    bytes[51] += 8;
    CHECK(parse(bytes).value().mesh.has_value());
    bytes[56] = 2;
    CHECK_FALSE(parse(bytes).value().mesh.has_value());
}

TEST_CASE("unknown fields are passed over, and a MAC is noticed") {
    const Bytes plain = bytes_of({});
    CHECK(parse(with_field(with_field(plain, 16, 16), 28, 28)).value().protection ==
          Protection::none);
    CHECK(parse(with_field(plain, 1, 20)).value().protection == Protection::mac);
    CHECK(parse(with_field(with_field(plain, 16, 16), 1, 24)).value().protection ==
          Protection::mac);
}

TEST_CASE("malformed packets are refused") {
    const Bytes plain = bytes_of({});
    CHECK_FALSE(parse(std::span(plain).first(47)));
    CHECK_FALSE(parse(bytes_of({.version = 0})));
    CHECK_FALSE(parse(bytes_of({.version = 5})));
    CHECK_FALSE(parse(with_field(plain, 0, 32)));
    CHECK_FALSE(parse(with_field(plain, 30, 32)));
    CHECK_FALSE(parse(with_field(plain, 36, 32)));
    CHECK_FALSE(parse(with_field(plain, 8, 8)));

    Bytes mesh = bytes_of(full_reply());
    mesh[68] = 0x80;  // A negative raw time.
    CHECK_FALSE(parse(mesh));
    mesh = bytes_of(full_reply());
    mesh.resize(48 + 32);
    mesh[51] = 32;
    CHECK_FALSE(parse(mesh));
}

TEST_CASE("whatever survives damage is never answered with more bytes") {
    std::mt19937 random(1);
    std::size_t parsed = 0;
    std::size_t grown = 0;
    for (int i = 0; i < 20000; ++i) {
        Bytes bytes = bytes_of(full_reply());
        bytes[random() % bytes.size()] = static_cast<std::uint8_t>(random());
        bytes.resize(i % 2 == 0 ? bytes.size() : random() % bytes.size());
        if (const auto packet = parse(bytes)) {
            ++parsed;
            grown += bytes_of(*packet).size() > bytes.size() ? 1 : 0;
        }
    }
    CHECK(parsed > 5000);
    CHECK(grown == 0);
}
