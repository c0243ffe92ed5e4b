// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_table.hpp"

#include <functional>
#include <string_view>
#include <utility>

namespace meshclock {
namespace {

// A packet that has not been read after this long was dropped, by a firewall perhaps.
constexpr Duration kReceivedLifetime = 1s;

}  // namespace

// An old stamp is only too early, and a transmit stamp may be that.
template <typename Value>
bool StampTable<Value>::Entry::answers(const PacketKey& wanted, Duration now) const {
    return key == wanted && (key.direction == Direction::sent || now - taken <= kReceivedLifetime);
}

template <typename Value>
auto StampTable<Value>::slot_for(const PacketKey& key) -> std::optional<Entry>& {
    const std::string_view bytes{reinterpret_cast<const char*>(key.fields.data()),
                                 key.fields.size()};
    const std::size_t hash = std::hash<std::string_view>{}(bytes);
    return slots_[(2 * hash + static_cast<std::size_t>(key.direction)) % kSlots];
}

template <typename Value>
void StampTable<Value>::put(const PacketKey& key, Value stamp, Duration taken) {
    std::optional<Entry>& slot = slot_for(key);
    if (slot && slot->key == key &&
        (key.direction == Direction::sent ? slot->stamp < stamp : stamp < slot->stamp)) {
        return;
    }
    slot = Entry{key, stamp, taken};
}

template <typename Value>
std::optional<Value> StampTable<Value>::take(const PacketKey& key, Duration now) {
    std::optional<Entry>& slot = slot_for(key);
    if (!slot || !slot->answers(key, now)) {
        return std::nullopt;
    }
    return std::exchange(slot, std::nullopt)->stamp;
}

template <typename Value>
void StampTable<Value>::forget_received() {
    for (std::optional<Entry>& slot : slots_) {
        if (slot && slot->key.direction == Direction::received) {
            slot.reset();
        }
    }
}

template class StampTable<Cycles>;
template class StampTable<NicStamp>;

}  // namespace meshclock
