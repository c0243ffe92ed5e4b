// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/chrony_server.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include <array>

#include "clock/published_clock.hpp"
#include "daemon/log.hpp"
#include "daemon/services/chrony_protocol.hpp"
#include "host/net/datagram_file.hpp"
#include "host/process/run_folder.hpp"

namespace meshclock {
namespace {

// `chronyc sources` asks once for each source. The report that answers it lasts this many seconds.
constexpr double kReportSeconds = 0.1;
// Of each new offset, in the mean of their squares.
constexpr double kOffsetShare = 0.1;

Descriptor bind_loopback(const Endpoint& local) {
    const int family = local.address.is_v4() ? AF_INET : AF_INET6;
    const SocketAddress address = SocketAddress::of(local, family);
    Descriptor fd{socket(family, SOCK_DGRAM, 0)};
    if (!fd || bind(fd.get(), &address.any, address.size()) != 0) {
        throw SystemError(errno, "answer chronyc on " + format_endpoint(local));
    }
    return fd;
}

class ChronyServer final : public Service {
public:
    explicit ChronyServer(const Agent& agent) : agent_(agent) {
        const MonitorSettings& settings = agent.settings.monitor;
        if (settings.chrony_port != 0) {
            open_port({Address::v4(INADDR_LOOPBACK), settings.chrony_port});
            Address v6;
            v6.bytes.back() = 1;
            open_port({v6, settings.chrony_port});
        }
        if (!settings.chrony_socket.empty()) {
            open_file(settings.chrony_socket);
        }
    }

    void list_descriptors(std::vector<pollfd>& descriptors) const override {
        for (const Descriptor& port : ports_) {
            descriptors.push_back({port.get(), POLLIN, 0});
        }
        descriptors.push_back({file_ ? file_->descriptor() : -1, POLLIN, 0});
    }

    /// One request from each socket, so that a flood of them cannot keep the loop from its packets.
    void turn(std::span<const pollfd> descriptors, Cycles now) override {
        for (const pollfd& socket : descriptors) {
            if (socket.revents != 0) {
                answer_one(socket.fd, now);
            }
        }
    }

    void on_clock_changed() override {
        const meshclock_formula& formula = agent_.node.formula();
        if (formula.status == MESHCLOCK_UNSYNCHRONIZED || updated_ == Cycles{formula.anchor}) {
            return;
        }
        const Cycles anchor{formula.anchor};
        facts_.update_interval =
            agent_.counter.nominal_period().between(updated_.value_or(anchor), anchor);
        facts_.last_offset =
            to_seconds(Duration{formula.time_ns - meshclock_steady_origin(&formula)});
        const double square = facts_.rms_offset * facts_.rms_offset;
        facts_.rms_offset =
            std::sqrt(square + kOffsetShare * (facts_.last_offset * facts_.last_offset - square));
        updated_ = anchor;
    }

    void on_counter_reset(Cycles /*now*/) override {
        updated_.reset();
        report_expires_.reset();
    }

    void describe(AgentStatus& status) const override {
        status.fields.push_back({"chrony_protocol", places_});
        if (!obstacle_.empty()) {
            status.problems.push_back({"chrony_protocol_unavailable", "agent", Level::warning,
                                       obstacle_,
                                       "stop chronyd, or change `chrony_port` or `chrony_socket`, "
                                       "and restart the agent"});
        }
    }

private:
    void note_place(const std::string& place) { places_ += (places_.empty() ? "" : ", ") + place; }

    void note_obstacle(const SystemError& error) {
        if (obstacle_.empty()) {
            log_warning(obstacle_ = error.what());
        }
    }

    void open_port(const Endpoint& local) try {
        ports_.push_back(bind_loopback(local));
        note_place(format_endpoint(local));
    } catch (const SystemError& error) {
        if (error.code() != EAFNOSUPPORT && error.code() != EADDRNOTAVAIL) {
            note_obstacle(error);
        }
    }

    // It tells nothing that the status socket does not, so anyone may ask.
    void open_file(const std::string& path) try {
        create_folder(path.substr(0, path.rfind('/') + 1));
        file_.emplace(path, 0666);
        note_place(path);
    } catch (const SystemError& error) {
        note_obstacle(error);
    }

    /// The clock's own figures are always new, since the bound rests on them.
    void refresh(Cycles now) {
        AgentStatus& status = facts_.status;
        const ClockPair pair = agent_.counter.pair_with(CLOCK_REALTIME);
        const meshclock_formula formula = agent_.pages.current_formula();
        if (!report_expires_ || now >= *report_expires_ ||
            formula.status != status.formula.status) {
            status = agent_.status();
            report_expires_ = agent_.counter.nominal_period().after(now, kReportSeconds);
        }
        status.now = pair.middle();
        status.system_time = pair.time;
        status.formula = formula;
        if (status.time()) {
            facts_.frequency_ppm =
                (agent_.counter.measure_raw_period().seconds / from_fixed(formula.period).seconds -
                 1) *
                1e6;
        }
    }

    void answer_one(int socket, Cycles now) {
        std::array<std::uint8_t, chrony::kLongestRequest + 1> request{};
        sockaddr_storage from{};
        socklen_t from_size = sizeof from;
        auto* address = reinterpret_cast<sockaddr*>(&from);
        const ssize_t size =
            recvfrom(socket, request.data(), request.size(), MSG_DONTWAIT, address, &from_size);
        if (size < 0) {
            return;
        }
        ++facts_.commands;
        refresh(now);
        const std::vector<std::uint8_t> reply =
            chrony::answer(std::span{request}.first(size), facts_);
        if (reply.empty() || sendto(socket, reply.data(), reply.size(), MSG_DONTWAIT | MSG_NOSIGNAL,
                                    address, from_size) < 0) {
            ++facts_.commands_dropped;
        }
    }

    const Agent& agent_;
    std::vector<Descriptor> ports_;
    std::optional<DatagramFile> file_;
    std::string places_;
    std::string obstacle_;  ///< Why the first socket that could not be opened could not.
    chrony::Facts facts_;
    std::optional<Cycles> report_expires_;
    std::optional<Cycles> updated_;
};

}  // namespace

std::unique_ptr<Service> start_chrony_server(const Agent& agent) {
    const MonitorSettings& settings = agent.settings.monitor;
    return settings.chrony_port != 0 || !settings.chrony_socket.empty()
               ? std::make_unique<ChronyServer>(agent)
               : nullptr;
}

}  // namespace meshclock
