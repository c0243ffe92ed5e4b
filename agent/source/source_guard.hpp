// SPDX-License-Identifier: MIT OR GPL-2.0
// One source's authentication: it seals the requests, and vouches for the replies.
#pragma once

#include <optional>

#include "auth/nts.hpp"
#include "auth/seals.hpp"
#include "source/actions.hpp"
#include "source/report.hpp"

namespace meshclock {

struct SharedKeys {
    auth::MeshKeys mesh;
    auth::NtpKeys ntp;
};

/// What a key exchange gave.
struct NtsSession {
    struct Dates {
        Timestamp from;
        Timestamp until;
    };

    auth::NtsClient client;
    Endpoint server;  ///< Of NTP. The source's own address is that of the key exchange.
    /// The certificate's, if no clock could confirm them. The first time must then lie within.
    std::optional<Dates> unconfirmed{};
};

class SourceGuard {
public:
    SourceGuard(SourceKind kind, SourceAuth auth) : kind_(kind), auth_(std::move(auth)) {}

    [[nodiscard]] const SourceAuth& auth() const { return auth_; }
    [[nodiscard]] Authentication method(const SharedKeys& keys) const;
    [[nodiscard]] std::uint64_t failures() const { return failures_; }

    [[nodiscard]] const std::optional<Endpoint>& address() const { return address_; }
    void set_address(const Endpoint& address) { address_ = address; }

    /// Whether its replies come from there.
    [[nodiscard]] bool is_at(const Endpoint& endpoint) const;

    [[nodiscard]] const std::optional<NtsSession>& nts() const { return nts_; }
    [[nodiscard]] bool needs_key_exchange() const {
        return auth_.nts && address_ && (!nts_ || nts_->client.needs_new_keys());
    }
    void start_nts(NtsSession session) { nts_ = std::move(session); }

    void on_new_keys() { mesh_key_ = 0; }

    /// Fills in the bytes and the destination of `out`, which has its ticket. False if there is
    /// no key to do it with: nothing is ever sent unprotected instead.
    bool seal(const ntp::Packet& request, auth::Bytes fields, const SharedKeys& keys,
              const auth::Random& random, Outgoing& out);

    /// Null if a reply to an open request may be used, or else what is wrong with it.
    const char* fault_of(const ntp::Packet& reply, auth::Bytes bytes, const SharedKeys& keys,
                         bool usual_port);

    /// True if it is worth a warning.
    bool count_failure();

private:
    const char* fault_of_nts(const ntp::Packet& reply, auth::Bytes bytes);

    SourceKind kind_;
    SourceAuth auth_;
    std::optional<Endpoint> address_;
    std::optional<NtsSession> nts_;
    auth::Token token_;
    unsigned mesh_key_ = 0;    ///< Modulo the number of keys.
    unsigned unanswered_ = 0;  ///< Requests under that key.
    unsigned good_since_failure_ = kCalm;
    std::uint64_t failures_ = 0;

    /// So many good replies must pass between two warnings, or a forger could fill the log.
    static constexpr unsigned kCalm = 64;
};

/// Lengthens what is in the buffer of `out`, and returns all of its bytes.
auth::Room lengthen(Outgoing& out, std::size_t size);
void append(Outgoing& out, auth::Bytes fields);

}  // namespace meshclock
