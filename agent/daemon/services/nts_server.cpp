// SPDX-License-Identifier: MIT OR GPL-2.0
// The server's side of NTS key establishment. Anyone can make it fail, so failures are counted
// and not logged.
#include <algorithm>
#include <list>

#include "auth/nts_ke.hpp"
#include "daemon/log.hpp"
#include "daemon/services/security.hpp"
#include "host/net/listener.hpp"
#include "host/net/tcp.hpp"
#include "host/process/random.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kMostConnections = 64;
constexpr long kMostPerClient = 8;
constexpr double kConnectionSeconds = 5;

// A handshake takes some milliseconds, in which no time is served. So each client may start only
// so many a second, and a turn of the loop advances only so many.
constexpr double kClientRate = 4;
constexpr double kClientBurst = 32;
constexpr int kStepsPerTurn = 2;

constexpr double kCookieKeySeconds = 86400;

class NtsServer final : public Service {
public:
    explicit NtsServer(const Agent& agent) : agent_(agent), limiter_(new_limiter()) { load(); }

    void list_descriptors(std::vector<pollfd>& descriptors) const override;
    [[nodiscard]] std::optional<Cycles> next_deadline() const override;
    void turn(std::span<const pollfd> descriptors, Cycles now) override;

    void on_reload() override {
        reload_or_log([this] { load(); });
    }
    void on_counter_reset(Cycles now) override {
        connections_.clear();
        limiter_ = new_limiter();
        next_rotation_ = after(now, kCookieKeySeconds);
    }
    void describe(AgentStatus& status) const override {
        if (listener_) {
            status.fields.push_back({"nts_exchanges", exchanges_});
            status.fields.push_back({"nts_exchanges_failed", failures_});
        }
    }

private:
    struct Connection {
        enum class Stage { handshake, request, response, closing };

        TlsSession tls;
        Address from;
        Cycles deadline;
        Stage stage = Stage::handshake;
        auth::KeMessage message{};
    };

    void load();
    [[nodiscard]] auth::RateLimiter new_limiter() const;
    void accept_one(Cycles now);
    [[nodiscard]] bool welcomes(const Address& from, Cycles now);
    /// Whether the connection has ended.
    bool advance(Connection& connection);
    [[nodiscard]] auth::KeGrant grant_for(const TlsSession& tls) const;
    void count_end(const Connection& connection) {
        failures_ += connection.stage != Connection::Stage::closing ? 1 : 0;
    }

    [[nodiscard]] Cycles after(Cycles now, double seconds) const {
        return agent_.counter.nominal_period().after(now, seconds);
    }

    Agent agent_;
    RandomBits random_ = kernel_random_bits();
    auth::CookieKeys cookie_keys_;
    auth::RateLimiter limiter_;
    TlsCredentials identity_;
    std::optional<Listener> listener_;
    std::list<Connection> connections_;  ///< The oldest first.
    Cycles next_rotation_;
    std::int64_t exchanges_ = 0;
    std::int64_t failures_ = 0;
};

auth::RateLimiter NtsServer::new_limiter() const {
    return {kClientRate, kClientBurst, agent_.counter.nominal_period(), kernel_random_bits()};
}

void NtsServer::load() {
    identity_ = load_nts_identity(agent_.settings);
    if (!identity_) {
        listener_.reset();
        connections_.clear();
        cookie_keys_ = {};
        agent_.node.set_cookie_keys({});
    } else if (!listener_) {
        const auto listen_on = [this](Endpoint local) {
            local.port = agent_.settings.security.nts_port;
            listener_.emplace(
                tcp_listen(local, "NTS", "stop what uses the port, or change nts_port"), "NTS",
                log_warning);
            log_info("serving NTS key exchanges on " + format_endpoint(local));
        };
        try {
            listen_on(agent_.settings.listen.value_or(Endpoint{}));
        } catch (const SystemError& error) {
            if (agent_.settings.listen || error.code() != EAFNOSUPPORT) {
                throw;
            }
            listen_on({Address::v4(0)});
        }
        next_rotation_ = agent_.counter.read();
    }
}

void NtsServer::list_descriptors(std::vector<pollfd>& descriptors) const {
    if (listener_) {
        descriptors.push_back({listener_->descriptor(), POLLIN, 0});
    }
    for (const Connection& connection : connections_) {
        descriptors.push_back({connection.tls.descriptor(), connection.tls.events(), 0});
    }
}

std::optional<Cycles> NtsServer::next_deadline() const {
    if (!listener_) {
        return std::nullopt;
    }
    return connections_.empty() ? next_rotation_
                                : std::min(next_rotation_, connections_.front().deadline);
}

void NtsServer::turn(std::span<const pollfd> descriptors, Cycles now) {
    if (!listener_) {
        return;
    }
    if (now >= next_rotation_) {
        cookie_keys_.rotate(random_);
        agent_.node.set_cookie_keys(cookie_keys_);
        next_rotation_ = after(now, kCookieKeySeconds);
    }
    int steps = 0;
    auto connection = connections_.begin();
    for (const pollfd& descriptor : descriptors.subspan(1)) {
        const bool late = now >= connection->deadline;
        if (late) {
            count_end(*connection);
        }
        const bool ended =
            late || (descriptor.revents != 0 && ++steps <= kStepsPerTurn && advance(*connection));
        connection = ended ? connections_.erase(connection) : std::next(connection);
    }
    if (descriptors[0].revents != 0) {
        accept_one(now);
    }
}

// The oldest connection gives way, so that idle ones cannot keep clients out.
void NtsServer::accept_one(Cycles now) {
    SocketAddress peer{};
    Descriptor client = listener_->accept(&peer);
    if (!client) {
        return;
    }
    const Address from = peer.endpoint().address;
    if (!welcomes(from, now)) {
        ++failures_;
        return;
    }
    if (connections_.size() == kMostConnections) {
        count_end(connections_.front());
        connections_.pop_front();
    }
    try {
        connections_.push_back({TlsSession::server(std::move(client), identity_), from,
                                after(now, kConnectionSeconds)});
        // Until its first call, a session cannot say what it waits for.
        if (advance(connections_.back())) {
            connections_.pop_back();
        }
    } catch (const std::runtime_error&) {
        ++failures_;
    }
}

bool NtsServer::welcomes(const Address& from, Cycles now) {
    if (!any_contains(agent_.settings.node.allow, from)) {
        return false;
    }
    if (any_contains(rate_limit_exempt(agent_.settings), from)) {
        return true;
    }
    const auto same_client = [client = auth::client_of(from)](const Connection& other) {
        return client.contains(other.from);
    };
    return std::ranges::count_if(connections_, same_client) < kMostPerClient &&
           limiter_.admits(from, 0, now);
}

bool NtsServer::advance(Connection& connection) try {
    using enum Connection::Stage;
    auto& [tls, from, deadline, stage, message] = connection;
    if (stage == handshake && tls.handshake()) {
        stage = request;
    }
    // One record a turn. What is cut off at the limit gets the error "bad request".
    if (stage == request && tls.receive(message) &&
        (message.size() >= auth::kMaxKeRequestSize || auth::is_whole_message(message))) {
        message.resize(std::min(message.size(), auth::kMaxKeRequestSize));
        message = auth::ke_response(message, grant_for(tls));
        stage = response;
    }
    if (stage == response && tls.send(message) && tls.finish()) {
        stage = closing;
        ++exchanges_;
    }
    // Closing before the client's goodbye has been read would reset the connection, and might
    // cost it the response.
    return stage == closing && tls.receive(message);
} catch (const TlsError&) {
    count_end(connection);
    return true;
}

auth::KeGrant NtsServer::grant_for(const TlsSession& tls) const {
    auth::KeGrant grant;
    if (const auto& elsewhere = agent_.settings.security.nts_ntp_server) {
        grant.server = elsewhere->host;
        grant.port = elsewhere->port;
    } else if (agent_.settings.listen) {
        grant.port = agent_.settings.listen->port;
    }
    const auth::NtsKeys keys = export_nts_keys(tls);
    while (grant.cookies.size() < auth::kCookieStock) {
        grant.cookies.push_back(cookie_keys_.make(keys, random_));
    }
    return grant;
}

}  // namespace

std::unique_ptr<Service> start_nts_server(const Agent& agent) {
    return std::make_unique<NtsServer>(agent);
}

}  // namespace meshclock
