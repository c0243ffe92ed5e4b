// SPDX-License-Identifier: MIT OR GPL-2.0
// Big-endian integers in a buffer. The caller checks the length first.
#pragma once

#include <endian.h>

#include <algorithm>
#include <cassert>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <span>
#include <utility>

namespace meshclock::ntp {

class ByteReader {
public:
    explicit ByteReader(std::span<const std::uint8_t> bytes) : rest_(bytes) {}

    template <std::integral T>
    T take() {
        assert(rest_.size() >= sizeof(T));
        std::uint64_t value = 0;
        std::memcpy(&value, rest_.data(), sizeof(T));
        value = be64toh(value) >> (64 - 8 * sizeof(T));
        rest_ = rest_.subspan(sizeof(T));
        return static_cast<T>(value);
    }

    std::span<const std::uint8_t> take_bytes(std::size_t size) {
        assert(rest_.size() >= size);
        return std::exchange(rest_, rest_.subspan(size)).first(size);
    }

    [[nodiscard]] std::size_t left() const { return rest_.size(); }

private:
    std::span<const std::uint8_t> rest_;
};

class ByteWriter {
public:
    explicit ByteWriter(std::span<std::uint8_t> bytes) : rest_(bytes) {}

    template <std::integral T>
    void put(T value) {
        assert(rest_.size() >= sizeof(T));
        const std::uint64_t wire =
            htobe64(static_cast<std::uint64_t>(value) << (64 - 8 * sizeof(T)));
        std::memcpy(rest_.data(), &wire, sizeof(T));
        rest_ = rest_.subspan(sizeof(T));
    }

    /// Passes over some bytes, for the caller to fill.
    std::span<std::uint8_t> room(std::size_t size) {
        assert(rest_.size() >= size);
        return std::exchange(rest_, rest_.subspan(size)).first(size);
    }

    void put_bytes(std::span<const std::uint8_t> bytes) {
        std::copy(bytes.begin(), bytes.end(), room(bytes.size()).begin());
    }

    [[nodiscard]] std::size_t left() const { return rest_.size(); }

private:
    std::span<std::uint8_t> rest_;
};

/// Four ASCII characters as they read on the wire.
constexpr std::uint32_t tag(std::span<const char, 5> text) {
    std::uint32_t value = 0;
    for (const char letter : text.first<4>()) {
        value = value << 8U | static_cast<std::uint8_t>(letter);
    }
    return value;
}

}  // namespace meshclock::ntp
