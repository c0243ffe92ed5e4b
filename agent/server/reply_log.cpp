// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/reply_log.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// A requester that does not fit still gets time, with the transmit stamps of user space.
constexpr std::size_t kCapacity = 1024;

}  // namespace

const ReplyLog::Entry* ReplyLog::find(std::uint64_t requester) const {
    const auto found = std::find_if(entries_.begin(), entries_.end(), [&](const Entry& entry) {
        return entry.requester == requester;
    });
    return found == entries_.end() ? nullptr : &*found;
}

void ReplyLog::record(const Entry& entry) {
    if (const Entry* known = find(entry.requester)) {
        entries_[known - entries_.data()] = entry;
    } else if (entries_.size() < kCapacity) {
        entries_.push_back(entry);
    } else {
        Entry& oldest = *std::ranges::min_element(entries_, {}, &Entry::ticket);
        forgotten_through_ = oldest.ticket;
        oldest = entry;
    }
}

void ReplyLog::on_sent(std::uint64_t ticket, Stamp sent) {
    for (Entry& entry : entries_) {
        if (entry.ticket == ticket && sent.source >= entry.times.sent.source) {
            entry.times.sent = sent;
        }
    }
}

}  // namespace meshclock
