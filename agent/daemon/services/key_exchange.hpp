// SPDX-License-Identifier: MIT OR GPL-2.0
// One NTS key exchange, as a client.
#pragma once

#include <fmt/format.h>

#include <algorithm>

#include "auth/nts_ke.hpp"
#include "daemon/services/security.hpp"
#include "host/net/name_lookup.hpp"
#include "host/net/tcp.hpp"
#include "source/source_guard.hpp"

namespace meshclock {

// A clock before 2005 was never set, and all that is known is that 2025 has begun.
constexpr Timestamp kEarliestSetClock{1'104'537'600s};
constexpr Timestamp kKnownPast{1'735'689'600s};

/// What is known of the date, by which certificates are judged.
struct Date {
    Timestamp time;
    bool certain;  ///< If not, it may be any time later.
};

/// One connection, and then the lookup of the server that it names.
class KeyExchange {
public:
    KeyExchange(std::string host, const Endpoint& address, TlsCredentials trust)
        : host_(std::move(host)),
          address_(address),
          trust_(std::move(trust)),
          socket_(tcp_connect(address)) {
        // Certificates leave out the dot that ends a full name.
        if (host_.ends_with('.')) {
            host_.pop_back();
        }
    }

    [[nodiscard]] pollfd descriptor() const {
        return tls_ ? pollfd{tls_->descriptor(), tls_->events(), 0}
                    : pollfd{socket_.get(), POLLOUT, 0};
    }
    [[nodiscard]] bool connected() const { return !socket_; }
    [[nodiscard]] bool has_looked_up() const { return lookup_ && lookup_->result() != nullptr; }

    /// Empty until it is done. Throws std::exception with the cause.
    std::optional<NtsSession> advance(Date date) {
        if (socket_) {
            tcp_check(socket_, address_);
            tls_.emplace(TlsSession::client(std::move(socket_), trust_, host_));
        }
        if (tls_ && !converse(date)) {
            return std::nullopt;
        }
        const std::optional<Endpoint> server = find_server();
        if (!server) {
            return std::nullopt;
        }
        return NtsSession{{keys_, std::move(grant_.cookies)}, *server, unconfirmed_};
    }

private:
    bool converse(Date date) {
        if (!verified_) {
            if (!tls_->handshake()) {
                return false;
            }
            verify(date);
        }
        if (!tls_->send(request_) || !tls_->receive(response_)) {
            return false;
        }
        if (response_.size() > auth::kMaxKeResponseSize) {
            throw TlsError("its response is over 64 KiB");
        }
        if (!auth::is_whole_message(response_)) {
            return false;
        }
        grant_ = auth::read_ke_response(response_);
        keys_ = export_nts_keys(*tls_);
        try {
            tls_->finish();
        } catch (const TlsError&) {
            // The server need not wait for our goodbye.
        }
        tls_.reset();
        return true;
    }

    // A clock that is behind cannot tell a certificate from the future. So one is taken at its own
    // start, and the time that it then brings must fall within its dates.
    void verify(Date date) {
        const TlsSession::Validity validity = tls_->validity();
        if (!date.certain && date.time < kEarliestSetClock) {
            date.time = kKnownPast;
        }
        tls_->verify(host_, date.certain ? date.time : std::max(date.time, validity.from));
        if (!date.certain && (date.time < validity.from || date.time == kKnownPast)) {
            unconfirmed_ = {validity.from, validity.until};
        }
        verified_ = true;
    }

    std::optional<Endpoint> find_server() {
        if (grant_.server.empty() || grant_.server == host_) {
            return Endpoint{address_.address, grant_.port, address_.scope};
        }
        if (const auto numeric = numeric_endpoint({grant_.server, grant_.port})) {
            return numeric;
        }
        if (!lookup_) {
            // RFC 8915 wants it taken as a full name.
            lookup_.emplace(
                HostPort{grant_.server + (grant_.server.ends_with('.') ? "" : "."), grant_.port});
        }
        const NameLookup::Result* result = lookup_->result();
        if (result == nullptr) {
            return std::nullopt;
        }
        if (result->endpoints.empty()) {
            throw std::runtime_error(
                fmt::format("cannot resolve its NTP server {}: {}", grant_.server, result->error));
        }
        const auto same_family = std::ranges::find_if(result->endpoints, [&](const Endpoint& one) {
            return one.address.is_v4() == address_.address.is_v4();
        });
        return same_family != result->endpoints.end() ? *same_family : result->endpoints.front();
    }

    std::string host_;
    Endpoint address_;
    TlsCredentials trust_;
    Descriptor socket_;  ///< Until it has connected.
    std::optional<TlsSession> tls_;
    bool verified_ = false;
    std::optional<NtsSession::Dates> unconfirmed_;
    auth::KeMessage request_ = auth::ke_request();
    auth::KeMessage response_;
    auth::KeGrant grant_;
    auth::NtsKeys keys_;
    std::optional<NameLookup> lookup_;
};

}  // namespace meshclock
