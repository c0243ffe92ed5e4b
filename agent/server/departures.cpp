// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/departures.hpp"

namespace meshclock {
namespace {

// 1 MiB. With 1,000 such clients, about 3% of replies fall back to the basic mode.
constexpr unsigned kSlotBits = 15;
constexpr std::size_t kSlots = std::size_t{1} << kSlotBits;

/// Fibonacci hashing.
std::size_t slot_of(ntp::WireTime time) {
    return (time.bits * 0x9E3779B97F4A7C15U) >> (64 - kSlotBits);
}

}  // namespace

std::uint64_t Departures::record(ntp::WireTime receive, ntp::WireTime transmit) {
    entries_.resize(kSlots);
    Entry& entry = entries_[slot_of(receive)];
    const std::uint64_t ticket = kMark | ++count_ << kSlotBits | slot_of(receive);
    // Two requests with one timestamp cannot be told apart, so neither is followed up.
    const bool ambiguous = entry.receive == receive;
    entry = {receive, transmit, ambiguous ? 0 : ticket, StampSource::user};
    return ticket;
}

void Departures::on_sent(std::uint64_t ticket, ntp::WireTime transmit, StampSource source) {
    if (entries_.empty()) {
        return;
    }
    Entry& entry = entries_[ticket % kSlots];
    if (entry.ticket == ticket && source >= entry.source) {
        entry.transmit = transmit;
        entry.source = source;
    }
}

std::optional<ntp::WireTime> Departures::take(ntp::WireTime receive) {
    if (entries_.empty()) {
        return std::nullopt;
    }
    Entry& entry = entries_[slot_of(receive)];
    if (entry.receive != receive || entry.ticket == 0) {
        return std::nullopt;
    }
    entry.ticket = 0;
    return entry.transmit;
}

}  // namespace meshclock
