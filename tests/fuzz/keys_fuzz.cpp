// SPDX-License-Identifier: MIT OR GPL-2.0
// Both kinds of key file. Any key that is accepted must open what it seals.
#include <cstdlib>
#include <stdexcept>
#include <string>

#include "auth/seals.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock::auth;
    const std::string text{data, data + size};
    std::array<std::uint8_t, 128> packet{};
    try {
        const MeshKeys keys = parse_mesh_keys(text, "file");
        write_mesh_seal({&keys.at(keys.size() - 1), 1, {}}, packet);
        if (keys.size() > kMaxMeshKeys ||
            check_mesh_seal(keys, packet).value().key != &keys.back()) {
            std::abort();
        }
    } catch (const std::invalid_argument&) {
    }
    try {
        const NtpKeys keys = parse_ntp_keys(text, "file");
        for (const auto& key : keys) {
            write_mac(key, packet);
            if (check_mac(keys, packet) != &key) {
                std::abort();
            }
        }
    } catch (const std::invalid_argument&) {
    }
    return 0;
}
