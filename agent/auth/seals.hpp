// SPDX-License-Identifier: MIT OR GPL-2.0
// What shared keys add to a packet. docs/protocol.md gives the layouts.
#pragma once

#include <optional>
#include <vector>

#include "auth/keys.hpp"

namespace meshclock::auth {

/// A key id and an AES-CMAC, as RFC 8573 has them.
constexpr std::size_t kMacSize = 4 + kTagSize;

/// Fills in the last kMacSize bytes.
void write_mac(const NtpKeys::value_type& key, Room packet);

/// The key of a packet that ends in a true MAC, or null.
const NtpKeys::value_type* check_mac(const NtpKeys& keys, Bytes packet);

/// A node hands one out with each reply. The next request returns it, and so proves that it was
/// made since, by a requester that can receive at its address.
struct Token {
    std::uint64_t serial = 0;
    std::uint64_t proof = 0;
};

struct MeshSeal {
    const MeshKey* key = nullptr;
    std::uint64_t sequence = 0;  ///< It rises with each request of an incarnation.
    Token token;
};

constexpr std::size_t kMeshSealSize = 52;

/// Fills in the last kMeshSealSize bytes.
void write_mesh_seal(const MeshSeal& seal, Room packet);

/// Empty unless the packet ends in a true seal.
std::optional<MeshSeal> check_mesh_seal(const MeshKeys& keys, Bytes packet);

enum class SurveyKind { question, answer };

/// The longest body that fits a packet.
constexpr std::size_t kMaxSurveyBody = 1156;

/// A whole datagram that carries `body` encrypted. A longer body never makes a shorter one. The
/// body should hold a random number that the answer echoes, or an old answer can be replayed.
std::vector<std::uint8_t> seal_survey(const MeshKey& key, SurveyKind kind, Bytes body);

struct OpenedSurvey {
    const MeshKey* key;
    std::vector<std::uint8_t> body;
};

/// Empty unless one of the keys sealed the datagram, as this kind.
std::optional<OpenedSurvey> open_survey(const MeshKeys& keys, SurveyKind kind, Bytes datagram);

}  // namespace meshclock::auth
