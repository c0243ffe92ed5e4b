// SPDX-License-Identifier: MIT OR GPL-2.0
// Limits how often each client is served, in a table of fixed size.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>
#include <vector>

#include "base/address.hpp"
#include "base/units.hpp"

namespace meshclock::auth {

/// A client is an IPv4 address or an IPv6 /64.
constexpr Subnet client_of(const Address& address) {
    return {address, address.is_v4() ? 128U : 64U};
}

/// A slot holds the time until which its clients have spent their allowance. Each client has two,
/// and is refused only if both are spent, so it rarely suffers for another's flood. Slots name
/// nobody, so nothing can be pushed out of the table to earn a new allowance.
class RateLimiter {
public:
    /// `rate` is per second, and `burst` may come at once. Chance decides who shares a slot.
    RateLimiter(double rate, double burst, Period period,
                const std::function<std::uint64_t()>& random)
        : secret_{random(), random(), random(), random()},
          cost_(std::llround(1 / (rate * period.seconds))),
          allowance_(std::llround(burst) * cost_) {}

    /// Counts a request if it is within the limit. Each `account` of a client has its own.
    bool admits(const Address& address, unsigned account, Cycles now) {
        if (slots_.empty()) {
            slots_.assign(kSlots, now);
        }
        const std::uint64_t hash = hash_of(address, account);
        Cycles& first = slots_[hash >> (64 - kSlotBits)];
        Cycles& second = slots_[(hash >> (64 - 2 * kSlotBits)) % kSlots];
        const std::int64_t debt = std::min(debt_of(first, now), debt_of(second, now)) + cost_;
        if (debt > allowance_) {
            return false;
        }
        first = now.plus(std::max(debt, debt_of(first, now)));
        second = now.plus(std::max(debt, debt_of(second, now)));
        return true;
    }

    [[nodiscard]] std::int64_t cost() const { return cost_; }
    [[nodiscard]] std::int64_t allowance() const { return allowance_; }

private:
    static constexpr unsigned kSlotBits = 15;  // 256 KiB
    static constexpr std::size_t kSlots = std::size_t{1} << kSlotBits;

    // A debt beyond the allowance can only be from before the counter jumped back.
    [[nodiscard]] std::int64_t debt_of(Cycles slot, Cycles now) const {
        const std::int64_t debt = slot - now;
        return debt < 0 || debt > allowance_ ? 0 : debt;
    }

    // Multiply-shift hashing with secret multipliers. The last steps break up regular strides.
    [[nodiscard]] std::uint64_t hash_of(const Address& address, unsigned account) const {
        const bool v4 = address.is_v4();
        std::array<std::uint32_t, 2> words{};
        std::memcpy(words.data(), &address.bytes[v4 ? 8 : 0], sizeof words);
        const std::uint64_t sum = secret_[0] + secret_[1] * words[0] + secret_[2] * words[1] +
                                  secret_[3] * (2 * account + (v4 ? 1 : 0));
        return (sum ^ sum >> 32U) * 0x9E3779B97F4A7C15U;
    }

    std::array<std::uint64_t, 4> secret_;
    std::int64_t cost_;  ///< In cycles, like the next.
    std::int64_t allowance_;
    std::vector<Cycles> slots_;  ///< Empty until the first client.
};

}  // namespace meshclock::auth
