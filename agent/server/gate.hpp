// SPDX-License-Identifier: MIT OR GPL-2.0
// A node's keys and limits, and the checks that a packet passes before the node acts on it.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "auth/rate_limiter.hpp"
#include "server/reply_log.hpp"
#include "source/self.hpp"
#include "source/source_guard.hpp"

namespace meshclock {

struct GateConfig {
    SharedKeys keys{};
    double rate_limit = 0;  ///< Requests a second from each client; 0 for no limit.
    std::vector<Subnet> rate_limit_exempt{};
    bool watch_plain_servers = false;  ///< They get no vote.
    /// If given, a sealed reply's time is read after its request has been checked.
    std::function<Cycles()> read_counter{};
};

/// How far a sealed request is known not to be a replay.
enum class Freshness {
    replayed,     ///< The requester has sent a later one.
    unproven,     ///< It may be a first contact.
    new_port,     ///< It is fresh, but the requester may not listen where it came from.
    established,  ///< It is fresh, and the requester got our last reply at this endpoint.
};

/// Each has its own rate limit, so a flood of one kind cannot use up another.
enum class RequestKind : unsigned { plain, mesh, mac, nts, survey };

/// With no keys and no limit until it is configured.
class Gate {
public:
    /// One in so many requests over the limit is answered, at random. Whoever floods in a client's
    /// name then thins out its replies, but cannot stop them.
    static constexpr unsigned kLeak = 4;

    Gate(const Self& self, const auth::Random& random) : self_(&self), random_(&random) {}

    void configure(GateConfig config);
    [[nodiscard]] const SharedKeys& keys() const { return config_.keys; }

    [[nodiscard]] bool watches_plain_servers() const { return config_.watch_plain_servers; }

    [[nodiscard]] const std::optional<auth::RateLimiter>& limiter() const { return limiter_; }
    [[nodiscard]] std::span<const Subnet> exempt() const { return config_.rate_limit_exempt; }

    /// Forgets what clients have sent, since the counter has started over.
    void reset_limits();

    /// Counts a request against its client's limit.
    bool admits(const Address& from, RequestKind kind, Cycles now);

    [[nodiscard]] auth::Token token_for(const Endpoint& to, std::uint64_t requester,
                                        std::uint64_t serial) const;
    [[nodiscard]] Freshness freshness(const auth::MeshSeal& seal, const Endpoint& from,
                                      std::uint64_t requester, const ReplyLog& replies) const;

    /// When a reply that is begun now will have been sealed, at the earliest. Tell it when it was.
    Cycles begin_sealing(RequestKind kind, Cycles now);
    void end_sealing(RequestKind kind);

private:
    struct SealingTime {
        Cycles began;
        std::int64_t least = 0;  ///< In cycles.
        unsigned samples = 0;
    };

    const Self* self_;
    const auth::Random* random_;
    GateConfig config_;
    std::optional<auth::Cmac> token_key_;
    std::optional<auth::RateLimiter> limiter_;
    std::array<SealingTime, static_cast<unsigned>(RequestKind::survey)> sealing_{};
};

}  // namespace meshclock
