// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/departures.hpp"

#include <utility>

namespace meshclock {
namespace {

// 512 KiB. With 1,000 such clients, about 3% of replies fall back to the basic mode.
constexpr unsigned kSlotBits = 15;
constexpr std::size_t kSlots = std::size_t{1} << kSlotBits;

/// Fibonacci hashing.
std::size_t slot_of(ntp::WireTime time) {
    return (time.bits * 0x9E3779B97F4A7C15U) >> (64 - kSlotBits);
}

/// It repeats after 32,768 replies, and far fewer are made while a stamp is on its way.
std::uint16_t serial_of(std::uint64_t ticket) {
    return static_cast<std::uint16_t>(ticket >> kSlotBits << 1U | 1U);
}

}  // namespace

bool Departures::Entry::set_departure(ntp::WireTime transmit, StampSource from) {
    const auto span = static_cast<std::int64_t>(transmit.bits - receive.bits);
    if (!std::in_range<std::int32_t>(span)) {
        return false;
    }
    held = static_cast<std::int32_t>(span);
    source = from;
    return true;
}

std::uint64_t Departures::record(ntp::WireTime receive, ntp::WireTime transmit) {
    entries_.resize(kSlots);
    Entry& entry = entries_[slot_of(receive)];
    const std::uint64_t ticket = kMark | ++count_ << kSlotBits | slot_of(receive);
    // Two requests with one timestamp cannot be told apart, so neither is followed up.
    const bool ambiguous = std::exchange(entry.receive, receive) == receive;
    entry.serial =
        !ambiguous && entry.set_departure(transmit, StampSource::user) ? serial_of(ticket) : 0;
    return ticket;
}

void Departures::on_sent(std::uint64_t ticket, ntp::WireTime transmit, StampSource source) {
    if (entries_.empty()) {
        return;
    }
    Entry& entry = entries_[ticket % kSlots];
    if (entry.serial == serial_of(ticket) && source >= entry.source) {
        entry.set_departure(transmit, source);
    }
}

std::optional<ntp::WireTime> Departures::take(ntp::WireTime receive) {
    if (entries_.empty()) {
        return std::nullopt;
    }
    Entry& entry = entries_[slot_of(receive)];
    if (entry.receive != receive || entry.serial == 0) {
        return std::nullopt;
    }
    entry.serial = 0;
    return ntp::WireTime{receive.bits + entry.held};
}

}  // namespace meshclock
