// SPDX-License-Identifier: MIT OR GPL-2.0
// No call here blocks, and each turn does a bounded amount of work, so no client can hold up the
// clock.
#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "daemon/log.hpp"
#include "daemon/services/http_request.hpp"
#include "daemon/services/metrics.hpp"
#include "host/net/listener.hpp"
#include "host/net/tcp.hpp"

namespace meshclock {
namespace {

constexpr std::string_view kPath = "/metrics";
constexpr std::size_t kMostClients = 16;
constexpr double kClientSeconds = 5;
// However often it is asked for, the page is made at most once in this many seconds.
constexpr double kPageSeconds = 0.1;
// Closing with bytes unread resets the connection, which may cost the client its answer. So this
// many are read and dropped.
constexpr std::size_t kMostIgnored = 65536;

std::string_view reason_for(http::Status status) {
    switch (status) {
        case http::Status::ok:
            return "OK";
        case http::Status::not_found:
            return "Not Found";
        case http::Status::wrong_method:
            return "Method Not Allowed";
        case http::Status::too_long:
            return "Request Header Fields Too Large";
        case http::Status::unavailable:
            return "Service Unavailable";
        case http::Status::bad:
            break;
    }
    return "Bad Request";
}

std::string response(const http::Request& request, std::string_view body) {
    return fmt::format(
        "HTTP/1.1 {} {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
        "Content-Length: {}\r\nAllow: GET, HEAD\r\nX-Content-Type-Options: nosniff\r\n"
        "Connection: close\r\n\r\n{}",
        static_cast<int>(request.status), reason_for(request.status), body.size(),
        request.wants_body ? body : "");
}

bool may_try_again() {
    return errno == EAGAIN || errno == EINTR;
}

class MetricsServer final : public Service {
public:
    MetricsServer(const Agent& agent, const Endpoint& local)
        : status_(agent.status),
          counter_(agent.counter),
          local_(local),
          listener_(tcp_listen(local, "metrics", "change metrics_port or metrics_address"),
                    "metrics", log_warning) {
        log_info(fmt::format("serving metrics at http://{}{}", format_endpoint(local), kPath));
    }

    void list_descriptors(std::vector<pollfd>& descriptors) const override;
    [[nodiscard]] std::optional<Cycles> next_deadline() const override;
    void turn(std::span<const pollfd> descriptors, Cycles now) override;

    void on_counter_reset(Cycles /*now*/) override {
        clients_.clear();
        page_.clear();
    }
    void describe(AgentStatus& status) const override {
        status.fields.push_back({"metrics", format_endpoint(local_)});
    }

private:
    struct Client {
        enum class Stage { asking, answering, closing };

        Descriptor fd;
        Cycles deadline;
        Stage stage = Stage::asking;
        std::string bytes{};   ///< The request, and then the response.
        std::size_t done = 0;  ///< Sent, and then ignored.
    };

    void accept_one(Cycles now);

    /// These return whether to keep the client.
    bool read_from(Client& client, Cycles now);
    static bool write_to(Client& client);

    std::string answer(http::Request request, Cycles now);
    [[nodiscard]] Cycles after(Cycles now, double seconds) const {
        return counter_.nominal_period().after(now, seconds);
    }

    std::function<AgentStatus()> status_;
    const Counter& counter_;
    Endpoint local_;
    Listener listener_;
    std::vector<Client> clients_;  ///< The oldest first.
    std::string page_;
    std::string failure_;  ///< Why the agent is not ready, if it is not. It is as old as the page.
    Cycles page_expires_;
};

void MetricsServer::list_descriptors(std::vector<pollfd>& descriptors) const {
    descriptors.push_back({listener_.descriptor(), POLLIN, 0});
    for (const Client& client : clients_) {
        const short events = client.stage == Client::Stage::answering ? POLLOUT : POLLIN;
        descriptors.push_back({client.fd.get(), events, 0});
    }
}

std::optional<Cycles> MetricsServer::next_deadline() const {
    return clients_.empty() ? std::nullopt : std::optional{clients_[0].deadline};
}

void MetricsServer::turn(std::span<const pollfd> descriptors, Cycles now) {
    for (std::size_t i = 0; i < clients_.size(); ++i) {
        Client& client = clients_[i];
        bool keep = now < client.deadline;
        if (keep && descriptors[i + 1].revents != 0) {
            keep = client.stage == Client::Stage::answering ? write_to(client)
                                                            : read_from(client, now);
        }
        if (!keep) {
            client.fd = Descriptor{};
        }
    }
    std::erase_if(clients_, [](const Client& client) { return !client.fd; });
    if (descriptors[0].revents != 0) {
        accept_one(now);
    }
}

// The oldest client gives way, so that idle ones cannot keep a scraper out.
void MetricsServer::accept_one(Cycles now) {
    if (Descriptor client = listener_.accept()) {
        clients_.push_back({std::move(client), after(now, kClientSeconds)});
    }
    if (clients_.size() > kMostClients) {
        clients_.erase(clients_.begin());
    }
}

bool MetricsServer::read_from(Client& client, Cycles now) {
    std::array<char, http::kLongestRequest> buffer{};
    const ssize_t size = recv(client.fd.get(), buffer.data(), buffer.size(), 0);
    if (size <= 0) {
        return size < 0 && may_try_again();
    }
    if (client.stage == Client::Stage::closing) {
        return (client.done += size) < kMostIgnored;
    }
    client.bytes.append(buffer.data(), size);
    if (const auto request = http::parse_request(client.bytes)) {
        client.bytes = answer(*request, now);
        client.stage = Client::Stage::answering;
    }
    return true;
}

bool MetricsServer::write_to(Client& client) {
    const std::string_view rest = std::string_view{client.bytes}.substr(client.done);
    const ssize_t size = send(client.fd.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (size < 0) {
        return may_try_again();
    }
    client.done += size;
    if (client.done == client.bytes.size()) {
        shutdown(client.fd.get(), SHUT_WR);
        client = {std::move(client.fd), client.deadline, Client::Stage::closing};
    }
    return true;
}

std::string MetricsServer::answer(http::Request request, Cycles now) {
    if (request.path == "/livez") {
        return response(request, "ok\n");
    }
    if (request.path != kPath && request.path != "/readyz") {
        request.status =
            request.status == http::Status::ok ? http::Status::not_found : request.status;
        return response(request, fmt::format("Try GET {}, /livez or /readyz\n", kPath));
    }
    if (page_.empty() || now >= page_expires_) {
        const AgentStatus status = status_();
        const auto failure = std::ranges::find(status.problems, Level::failure, &Problem::level);
        page_ = metrics_text(status);
        failure_ = failure != status.problems.end() ? printable(failure->cause) : "";
        page_expires_ = after(now, kPageSeconds);
    }
    if (request.path == kPath) {
        return response(request, page_);
    }
    request.status = failure_.empty() ? http::Status::ok : http::Status::unavailable;
    return response(request, (failure_.empty() ? "ok" : failure_) + '\n');
}

}  // namespace

std::unique_ptr<Service> start_metrics(const Agent& agent) {
    const std::optional<Endpoint> local = agent.settings.monitor.metrics();
    return local ? std::make_unique<MetricsServer>(agent, *local) : nullptr;
}

}  // namespace meshclock
