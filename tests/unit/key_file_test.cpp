// SPDX-License-Identifier: MIT OR GPL-2.0
// The files of mesh keys and AES-CMAC keys.
#include "auth/keys.hpp"
#include "catch.hpp"
#include "ntp/bytes.hpp"

namespace meshclock {

TEST_CASE("key files are read as people save them") {
    const std::string secret(32, 's');
    const auth::MeshKeys mesh = auth::parse_mesh_keys(
        "\xEF\xBB\xBF# keys\r\n\r\n  " + secret + " # new\r\n" + secret + "2", "f");
    REQUIRE(mesh.size() == 2);
    CHECK(mesh[0].id == auth::MeshKey{secret}.id);

    // RFC 4493's first example.
    const auth::NtpKeys ntp = auth::parse_ntp_keys(
        "; keys\n4294967295\tAES128 HEX:2b7e151628AED2A6abf7158809cf4f3c\n2 AES256 " + secret, "f");
    CHECK(ntp.size() == 2);
    CHECK(ntp::ByteReader(ntp.at(4294967295).tag({})).take<std::uint64_t>() == 0xbb1d6929e9593728);
}

TEST_CASE("a bad key file is refused with its line, and no secret is quoted") {
    const std::string key(32, 's');
    std::string nine;
    for (char digit = '1'; digit <= '9'; ++digit) {
        nine += key + digit + '\n';
    }
    const auto check = [](auto parse, const std::string& text, const std::string& start) {
        const std::string error = error_of([&] { parse(text, "f"); });
        CHECK(error.substr(0, start.size()) == start);
        CHECK(error.find("ssss") == std::string::npos);
    };
    check(auth::parse_mesh_keys, "# none\n", "f: it holds no key; make a key with `openssl");
    check(auth::parse_mesh_keys, "\nssssssss", "f:2: a mesh key is one word of at least 32");
    check(auth::parse_mesh_keys, key + "\r\n" + key, "f:2: this key repeats");
    check(auth::parse_mesh_keys, nine, "f:9: there are over 8 keys");
    check(auth::parse_mesh_keys, "\xFF\xFEs", "f: it is binary or UTF-16");
    check(auth::parse_ntp_keys, "1 SHA1 " + key, "f:1: key 1 is of type SHA1, which is not");
    check(auth::parse_ntp_keys, "1 " + key, "f:1: key 1 is of type MD5");
    check(auth::parse_ntp_keys, "1 " + key + " AES256", "f:1: key 1 is of type ?");
    check(auth::parse_ntp_keys, "1 AES128 " + key, "f:1: key 1 has 32 bytes, and AES128 needs 16");
    check(auth::parse_ntp_keys, "1 AES128 HEX:" + key, "f:1: HEX: must be followed");
    check(auth::parse_ntp_keys, "0 AES256 " + key, "f:1: write ID TYPE KEY");
    check(auth::parse_ntp_keys, "1 AES256 " + key + "\n1 AES256 " + key,
          "f:2: key 1 is given twice");
}

}  // namespace meshclock
