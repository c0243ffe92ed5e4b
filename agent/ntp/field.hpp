// SPDX-License-Identifier: MIT OR GPL-2.0
// Extension fields (RFC 7822), and the types of those that protect a packet.
#pragma once

#include <optional>

#include "ntp/bytes.hpp"

namespace meshclock::ntp {

constexpr std::uint16_t kNtsIdField = 0x0104;
constexpr std::uint16_t kNtsCookieField = 0x0204;
constexpr std::uint16_t kNtsPlaceholderField = 0x0304;
constexpr std::uint16_t kNtsAuthenticatorField = 0x0404;
constexpr std::uint16_t kMeshSealField = 0xF6C8;
constexpr std::uint16_t kSurveyField = 0xF6C9;

constexpr std::size_t kFieldHeaderSize = 4;

constexpr std::size_t padded(std::size_t size) {
    return (size + 3) / 4 * 4;
}

struct Field {
    std::uint16_t type = 0;
    std::span<const std::uint8_t> value;

    [[nodiscard]] std::size_t size() const { return kFieldHeaderSize + value.size(); }
};

/// Takes the first field off `rest`. Empty if there is none, or its length is impossible.
inline std::optional<Field> take_field(std::span<const std::uint8_t>& rest) {
    if (rest.size() < kFieldHeaderSize) {
        return std::nullopt;
    }
    ByteReader in(rest);
    const auto type = in.take<std::uint16_t>();
    const std::size_t size = in.take<std::uint16_t>();
    if (size < kFieldHeaderSize || size % 4 != 0 || size > rest.size()) {
        return std::nullopt;
    }
    rest = rest.subspan(size);
    return Field{type, in.take_bytes(size - kFieldHeaderSize)};
}

/// Writes a field of zeros, and returns its value for the caller to fill.
inline std::span<std::uint8_t> put_field(ByteWriter& out, std::uint16_t type, std::size_t size) {
    out.put(type);
    out.put(static_cast<std::uint16_t>(kFieldHeaderSize + padded(size)));
    const std::span<std::uint8_t> value = out.room(padded(size));
    std::fill(value.begin(), value.end(), 0);
    return value;
}

}  // namespace meshclock::ntp
