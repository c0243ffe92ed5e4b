// SPDX-License-Identifier: MIT OR GPL-2.0
// The discrete-event loop: it wakes hosts, carries their packets and applies a scenario's events.
#pragma once

#include <cstdint>
#include <queue>
#include <vector>

#include "sim/host.hpp"
#include "sim/path.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

class Network {
public:
    /// `scenario` must outlive it. Hosts boot at random instants of the first poll.
    explicit Network(const Scenario& scenario);

    /// `time` counts from the start of the run.
    void run_until(Duration time);

    [[nodiscard]] Duration now() const { return now_; }
    [[nodiscard]] Host& host(std::size_t node) { return hosts_[node]; }
    [[nodiscard]] std::size_t size() const { return hosts_.size(); }

    /// Whether both are running, and on the same side of every partition.
    [[nodiscard]] bool in_touch(std::size_t a, std::size_t b) const;

    /// Reads every host's fleet time, now. Twice, so that each is read after each other one.
    void judge_fleet();
    [[nodiscard]] std::size_t fleet_ids() const { return judge_.ids(); }

private:
    enum class Step : std::uint8_t { event, boot, wake, depart, arrive };

    struct Entry {
        Duration at;
        std::uint64_t order;  ///< Breaks ties, which the queue would do in no portable way.
        Step step;
        std::size_t subject;  ///< An event, a node or a packet.

        auto operator<=>(const Entry&) const = default;
    };

    struct Packet {
        std::size_t from = 0;
        std::size_t to = 0;
        std::size_t link = 0;
        Duration sent{};
        Outgoing contents;
        Answer answer{};
        std::uint16_t from_port = Path::kPort;
        std::uint16_t to_port = Path::kPort;
    };

    void schedule(Duration at, Step step, std::size_t subject);
    void schedule(Duration at, Step step, const Packet& packet);
    Packet take_packet(std::size_t slot);
    void take(const Entry& entry);
    void apply(const Event& event);
    void apply_to(std::size_t node, const Event& event);
    void wake(std::size_t node);
    void depart(const Packet& packet);
    void arrive(const Packet& packet);
    void reply(const Packet& request, const Outgoing& contents, Duration gap);
    /// `request` is the packet that the node has just taken, if any.
    void send(std::size_t node, const Packet* request);
    void set_alarm(std::size_t node);

    const Scenario* scenario_;
    std::vector<Host> hosts_;
    std::vector<Path> paths_;
    std::vector<Random> gaps_;
    std::vector<Duration> alarms_;    ///< By node: the wake that counts. Others are stale.
    std::vector<std::size_t> sides_;  ///< By node: the latest partition that took it, or 0.
    std::size_t partitions_ = 0;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
    std::uint64_t scheduled_ = 0;
    std::vector<Packet> packets_;
    std::vector<std::size_t> free_slots_;
    FleetJudge judge_;
    Actions actions_;
    Duration now_{};
};

}  // namespace meshclock::sim
