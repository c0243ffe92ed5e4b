// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/xdp_server.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>

#include <cmath>

#include "daemon/lasting_fault.hpp"
#include "daemon/log.hpp"
#include "host/net/socket_address.hpp"
#include "host/net/xdp_program.hpp"

namespace meshclock {
namespace {

constexpr double kShortestRenewal = 0.01;
// A fleet's list is long, and the clock is updated far more often than that list changes.
constexpr double kSecondsBetweenLists = 1;
constexpr const char* kInstead = "the socket answers instead";

/// Readable after a change of any link or address.
Descriptor watch_network() {
    Descriptor fd{socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE)};
    const sockaddr_nl groups{AF_NETLINK, 0, 0,
                             RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR};
    if (!fd || bind(fd.get(), reinterpret_cast<const sockaddr*>(&groups), sizeof groups) != 0) {
        throw SystemError(errno, "watch the network interfaces", "allow netlink sockets");
    }
    return fd;
}

class XdpServer final : public Service {
public:
    explicit XdpServer(const Agent& agent) : agent_(agent) {
        for (const std::string& name : agent.settings.host.xdp_interfaces) {
            interfaces_[name];
        }
        obstacle_.attempt([this] { load(); });
    }

    void list_descriptors(std::vector<pollfd>& descriptors) const override {
        descriptors.push_back({changes_.get(), POLLIN, 0});
    }

    [[nodiscard]] std::optional<Cycles> next_deadline() const override {
        return program_ ? std::optional{due_} : std::nullopt;
    }

    void turn(std::span<const pollfd> descriptors, Cycles now) override {
        if (descriptors[0].revents != 0) {
            while (recv(changes_.get(), nullptr, 0, 0) >= 0 || errno == ENOBUFS) {
            }
            network_known_ = false;
        }
        if (now >= due_ || descriptors[0].revents != 0) {
            renew();
        }
    }

    void on_ready() override { renew(); }
    void on_reload() override {
        listed_.reset();
        renew();
    }
    void on_clock_changed() override { renew(); }
    void on_counter_reset(Cycles /*now*/) override { renew(); }
    void on_stop() override { interfaces_.clear(); }

    void describe(AgentStatus& status) const override {
        const auto add_problem = [&status](const std::string& cause, const std::string& name) {
            if (!cause.empty()) {
                status.problems.push_back(
                    {"xdp_unavailable", "bpf", Level::warning, cause,
                     "put that right and restart the agent; until then its socket answers", name});
            }
        };
        add_problem(obstacle_.cause(), "");
        std::string names;
        for (const auto& [name, interface] : interfaces_) {
            add_problem(interface.obstacle.cause(), name);
            names += !interface.link ? "" : names.empty() ? name : ", " + name;
        }
        const serve_counts counts = program_ ? program_->counts() : serve_counts{};
        PacketCounts& packets = status.report.packets;
        packets.requests_served += counts.served;
        packets.served_by_stamp[static_cast<std::size_t>(StampSource::bpf)] += counts.served;
        packets.denied += counts.denied;
        packets.rate_limited += counts.rate_limited;
        status.fields.push_back({"xdp_interfaces", names});
        status.fields.push_back({"xdp_served", static_cast<std::int64_t>(counts.served)});
        status.fields.push_back(
            {"xdp_dropped", static_cast<std::int64_t>(counts.denied + counts.rate_limited)});
    }

private:
    struct Attachment {
        unsigned index = 0;  ///< Of the last interface with this name that was tried.
        Descriptor link;
        LastingFault obstacle{kInstead};
    };

    void load() {
        if (!agent_.listening) {
            throw std::runtime_error("XDP has nothing to do, since the agent is not listening");
        }
        if (agent_.counter.kind() != kCpuCounter || !agent_.pages.feeds_module()) {
            throw std::runtime_error(std::string{"XDP needs the module, and "} + kCpuCounterTitle +
                                     " as the counter");
        }
        changes_ = watch_network();
        program_.emplace();
    }

    /// An attempt may reset the link, so each interface gets only one.
    void attach(const std::string& name, Attachment& interface) const {
        const unsigned index = if_nametoindex(name.c_str());
        if (index != 0 && index == interface.index) {
            return;
        }
        interface.index = index;
        interface.link = {};
        interface.obstacle.attempt([&] {
            if (index == 0) {
                throw std::runtime_error("there is no interface " + name);
            }
            interface.link = program_->attach(index, name);
            log_info("answering requests in the driver of " + name);
        });
    }

    void follow_network() {
        for (auto& [name, interface] : interfaces_) {
            attach(name, interface);
        }
        const Address& bound = agent_.listening->address;
        std::vector<OwnAddress> own = ethernet_addresses();
        std::erase_if(own, [&](const OwnAddress& one) {
            const bool heard = bound == Address{} || bound == one.address ||
                               (is_wildcard(bound) && one.address.is_v4());
            return !heard || std::ranges::none_of(interfaces_, [&](const auto& any) {
                return any.second.index == one.interface;
            });
        });
        program_->set_addresses(own);
        network_known_ = true;
    }

    void follow_clients(const Server& server) {
        const Cycles now = agent_.counter.read();
        if (listed_ && std::abs(agent_.counter.nominal_period().between(*listed_, now)) <
                           kSecondsBetweenLists) {
            return;
        }
        const std::span<const Subnet> exempt = server.gate().exempt();
        Clients clients{server.audience(), {exempt.begin(), exempt.end()}};
        if (clients != clients_) {
            clients_.reset();
            program_->set_clients(clients.first, clients.second);
            clients_ = std::move(clients);
        }
        listed_ = now;
    }

    /// With tables that are out of date, the program is told to pass everything.
    void renew() {
        if (!program_) {
            return;
        }
        const Server& server = agent_.node.server();
        const bool current = obstacle_.attempt([&] {
            if (!network_known_) {
                follow_network();
            }
            follow_clients(server);
        });
        const Cycles now = agent_.counter.read();
        serve_plan plan = server.plan(now);
        plan.port = current ? htons(agent_.listening->port) : 0;
        program_->publish(plan);

        const Period period = agent_.counter.nominal_period();
        double covered = 0;
        for (const serve_stretch& stretch : plan.stretches) {
            covered += period.seconds * static_cast<double>(stretch.cycles);
        }
        due_ =
            period.after(now, covered > 0 ? std::max(covered / 3, kShortestRenewal) : kPlanSeconds);
    }

    using Clients = std::pair<std::vector<Subnet>, std::vector<Subnet>>;

    const Agent& agent_;
    Descriptor changes_;
    std::optional<XdpProgram> program_;
    std::map<std::string, Attachment> interfaces_;
    std::optional<Clients> clients_;  ///< The allowed and the exempt, as the program has them.
    std::optional<Cycles> listed_;    ///< When those were last found to be right.
    bool network_known_ = false;
    LastingFault obstacle_{kInstead};
    Cycles due_;
};

}  // namespace

std::unique_ptr<Service> start_xdp_server(const Agent& agent) {
    return agent.settings.host.xdp_interfaces.empty() ? nullptr
                                                      : std::make_unique<XdpServer>(agent);
}

}  // namespace meshclock
