// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/control.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include <array>
#include <nlohmann/json.hpp>

#include "client/mapping.hpp"
#include "daemon/log.hpp"
#include "host/net/local_socket.hpp"

namespace meshclock {
namespace {

// A client sends its request at once. The others wait in the socket's queue meanwhile.
constexpr double kRequestSeconds = 2;

bool may_control(const Descriptor& client) {
    ucred peer{};
    socklen_t size = sizeof peer;
    return getsockopt(client.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid());
}

/// Root in a container has root's id too, and a read-only mount does not close a socket. Whoever
/// can write the page has the time in their hands already.
bool is_open_for_writing(const Descriptor& file, const std::string& path) {
    struct stat status {};
    return fstat(file.get(), &status) == 0 && FileIdentity::at(path) == FileIdentity::of(status) &&
           (fcntl(file.get(), F_GETFL) & O_ACCMODE) == O_WRONLY;
}

void send_answer(const Descriptor& client, const ControlAnswer& answer, const std::string& error) {
    using Json = nlohmann::ordered_json;
    const Json json{{"version", 1},
                    {"error", error.empty() ? Json() : Json(error)},
                    {"changed", !answer.changes.empty()},
                    {"changes", answer.changes},
                    {"awaiting_restart", answer.awaiting_restart},
                    {"config", answer.config}};
    send_document(client, json.dump(-1, ' ', false, Json::error_handler_t::replace));
}

class Control final : public Service {
public:
    Control(const Agent& agent, std::function<ControlAnswer(const ControlRequest&)> obey)
        : counter_(agent.counter),
          page_path_(agent.settings.run_dir + "/" MESHCLOCK_PAGE_FILE),
          obey_(std::move(obey)),
          socket_(agent.settings.run_dir, kControlSocket, log_warning) {}

    void list_descriptors(std::vector<pollfd>& descriptors) const override {
        descriptors.push_back({client_ ? client_.get() : socket_.descriptor(), POLLIN, 0});
    }

    /// It needs no deadline of its own: the loop turns about once a second.
    void turn(std::span<const pollfd> descriptors, Cycles now) override {
        if (descriptors[0].revents != 0) {
            client_ ? read_request() : accept_client(now);
        } else if (client_ && now >= deadline_) {
            client_ = {};
        }
    }

    void mend_run_folder() override { socket_.mend(); }
    void on_counter_reset(Cycles /*now*/) override { client_ = {}; }

private:
    void accept_client(Cycles now) {
        Descriptor client = socket_.accept();
        if (client && !may_control(client)) {
            return send_answer(client, {}, "only root and the agent's user may do that; use sudo");
        }
        client_ = std::move(client);
        request_.clear();
        proof_ = {};
        deadline_ = counter_.nominal_period().after(now, kRequestSeconds);
    }

    void read_request() {
        std::array<char, ControlRequest::kLongest> buffer{};
        const ssize_t size = receive_request(client_, buffer, proof_);
        request_.append(buffer.data(), std::max<ssize_t>(size, 0));
        if (size < 0 ? errno == EAGAIN : size > 0 && request_.size() <= ControlRequest::kLongest) {
            return;
        }
        const Descriptor client = std::move(client_);
        const bool proven = is_open_for_writing(std::exchange(proof_, {}), page_path_);
        try {
            const ControlRequest request = ControlRequest::parse(request_);
            if (!proven) {
                throw std::runtime_error("only a program that can write " + page_path_ +
                                         " may do that; is the folder mounted read-only?");
            }
            if (size == 0) {
                send_answer(client, obey_(request), {});
            }
        } catch (const std::exception& error) {
            send_answer(client, {}, error.what());
        }
    }

    const Counter& counter_;
    std::string page_path_;
    std::function<ControlAnswer(const ControlRequest&)> obey_;
    LocalSocket socket_;
    Descriptor client_;
    std::string request_;
    Descriptor proof_;
    Cycles deadline_;
};

}  // namespace

std::unique_ptr<Service> start_control(const Agent& agent,
                                       std::function<ControlAnswer(const ControlRequest&)> obey) {
    try {
        return std::make_unique<Control>(agent, std::move(obey));
    } catch (const SystemError& error) {
        log_fallback("running without a control socket", error.what());
        return nullptr;
    }
}

}  // namespace meshclock
