// SPDX-License-Identifier: MIT OR GPL-2.0
// Shared keys, and the text of the files that hold them. docs/security.md gives both formats.
#pragma once

#include <cstdint>
#include <map>
#include <string_view>
#include <vector>

#include "auth/cipher.hpp"

namespace meshclock::auth {

constexpr std::size_t kMaxMeshKeys = 8;
constexpr std::size_t kMaxNtpKeys = 4096;

/// Each use of a mesh's secret has a key of its own, so nothing can be passed off as another.
struct MeshKey {
    explicit MeshKey(std::string_view secret);

    std::uint32_t id;  ///< Public. It saves trying each key.
    Cmac packets;
    Siv surveys;
};

/// The first one is for asking. Any is accepted, and an answer takes the key of its question.
using MeshKeys = std::vector<MeshKey>;

/// AES-CMAC keys (RFC 8573), by their ids.
using NtpKeys = std::map<std::uint32_t, Cmac>;

/// One secret on each line, and at least one. `file` is the name for errors, which are
/// std::invalid_argument and never quote a secret.
MeshKeys parse_mesh_keys(std::string_view text, std::string_view file);

/// chrony's format, "ID TYPE KEY". Errors are as above.
NtpKeys parse_ntp_keys(std::string_view text, std::string_view file);

/// Null if there is none.
const MeshKey* find_key(const MeshKeys& keys, std::uint32_t id);

}  // namespace meshclock::auth
