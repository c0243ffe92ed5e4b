// SPDX-License-Identifier: MIT OR GPL-2.0
// Answers requests: whom, in which mode, and with what a peer should know of its link.
#pragma once

#include <vector>

#include "node/timekeeper.hpp"
#include "server/departures.hpp"
#include "server/reply.hpp"
#include "source/source.hpp"

namespace meshclock {

/// Who has sent a request with a mesh field.
struct Requester {
    enum class Standing {
        member,    ///< It holds the mesh key and its request is fresh, or there is no key.
        follower,  ///< It lacks the key, so its incarnation may be stolen from a member.
        unproven,  ///< Its request may be a replay, and so must change nothing.
    };
    Standing standing = Standing::member;
    std::uint64_t sequence = 0;
};

class Server {
public:
    Server(Self& self, const Timekeeper& timekeeper, const std::vector<Source>& sources)
        : self_(&self), timekeeper_(&timekeeper), sources_(&sources) {}

    [[nodiscard]] bool serves(const Address& address) const;

    /// Sets `ticket` if the reply's departure is of interest.
    ntp::Packet answer(const ntp::Packet& request, ReplyTimes times, Requester requester,
                       std::uint64_t& ticket);

    void on_sent(std::uint64_t ticket, Stamp sent);

private:
    std::uint64_t interleave(const ntp::Packet& request, ntp::Packet& reply);
    std::uint64_t add_mesh_field(std::uint64_t incarnation, ReplyTimes times, Requester requester,
                                 ntp::Packet& reply);
    void add_link_state(std::uint64_t requester, ntp::MeshField& field) const;

    Self* self_;
    const Timekeeper* timekeeper_;
    const std::vector<Source>* sources_;
    Departures departures_;
    ReplyLog followers_;
};

}  // namespace meshclock
