// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "base/stamp.hpp"
#include "ntp/packet.hpp"

namespace meshclock {

/// One source's unanswered requests. A round trip may be longer than the poll interval.
class Requests {
public:
    struct Request {
        ntp::Packet packet;
        std::uint64_t ticket = 0;
        Stamp sent;
        std::size_t port = 0;    ///< See Outgoing::port.
        bool overtaken = false;  ///< A later request has been answered.

        /// An interleaved reply echoes the receive field, where a basic one echoes the transmit
        /// field.
        [[nodiscard]] bool interleaved_with(const ntp::Packet& reply) const {
            return packet.origin.bits != 0 && reply.origin == packet.receive;
        }
    };

    void add(const Request& request) {
        if (open_.size() == kLimit) {
            open_.erase(open_.begin());
        }
        open_.push_back(request);
    }

    void on_sent(std::uint64_t ticket, Stamp sent) {
        for (Request& request : open_) {
            if (request.ticket == ticket && sent.source >= request.sent.source) {
                request.sent = sent;
            }
        }
    }

    [[nodiscard]] std::optional<Request> answered_by(const ntp::Packet& reply) const {
        const auto found = std::find_if(open_.begin(), open_.end(), [&](const Request& request) {
            return reply.origin == request.packet.transmit || request.interleaved_with(reply);
        });
        return found == open_.end() ? std::nullopt : std::optional{*found};
    }

    /// A duplicate of its reply then finds no request.
    void close(const Request& answered) {
        std::erase_if(open_, [&](const Request& any) { return any.ticket == answered.ticket; });
        for (Request& request : open_) {
            request.overtaken = request.overtaken || request.ticket < answered.ticket;
        }
    }

private:
    static constexpr std::size_t kLimit = 8;

    std::vector<Request> open_;
};

}  // namespace meshclock
