// SPDX-License-Identifier: MIT OR GPL-2.0
// One lookup of a host name, on a thread of its own, since the resolver blocks.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/net/socket_address.hpp"

namespace meshclock {

class NameLookup {
public:
    struct Result {
        std::vector<Endpoint> endpoints;  ///< In the resolver's order of preference.
        std::string error;                ///< Why there are none.
    };

    /// Calls wake_waiter() when it is done. Destroying it does not wait for that.
    explicit NameLookup(const HostPort& target);

    /// The same lookup on the caller's thread, which it blocks.
    static Result wait_for(const HostPort& target);

    /// Null until it is done.
    [[nodiscard]] const Result* result() const { return state_->done ? &state_->result : nullptr; }

private:
    struct State {
        Result result;
        std::atomic<bool> done{false};
    };
    std::shared_ptr<State> state_ = std::make_shared<State>();
};

/// The addresses of this host's interfaces. None, if the kernel will not tell.
std::vector<Address> own_addresses();

/// The address from which a packet would leave for there, if there is a route. Nothing is sent.
std::optional<Address> own_address_towards(const Endpoint& there);

}  // namespace meshclock
