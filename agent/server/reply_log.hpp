// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <vector>

#include "source/link_feed.hpp"

namespace meshclock {

/// The latest reply to each mesh node that polls us, so that its true departure can follow.
class ReplyLog {
public:
    struct Entry {
        std::uint64_t requester = 0;  ///< Its incarnation.
        Answered times;
        std::uint64_t ticket = 0;
        std::uint64_t sequence = 0;  ///< Of the request, if it was sealed.
    };

    [[nodiscard]] const Entry* find(std::uint64_t requester) const;

    /// When the log is full, the requester that has been quiet for longest is forgotten.
    void record(const Entry& entry);

    void on_sent(std::uint64_t ticket, Stamp sent);

    /// No requester whose latest reply had a higher ticket has been forgotten.
    [[nodiscard]] std::uint64_t forgotten_through() const { return forgotten_through_; }

private:
    std::vector<Entry> entries_;
    std::uint64_t forgotten_through_ = 0;
};

}  // namespace meshclock
