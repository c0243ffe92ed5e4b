// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <array>
#include <cstdint>
#include <type_traits>

namespace meshclock::auth {

/// Calls one of Nettle's `_digest` functions. Until Nettle 4 they also took the digest's size.
template <std::size_t size, typename Function, typename... State>
std::array<std::uint8_t, size> digest(Function function, State... state) {
    std::array<std::uint8_t, size> result{};
    if constexpr (std::is_invocable_v<Function, State..., std::uint8_t*>) {
        function(state..., result.data());
    } else {
        function(state..., size, result.data());
    }
    return result;
}

}  // namespace meshclock::auth
