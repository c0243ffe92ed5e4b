// SPDX-License-Identifier: MIT OR GPL-2.0
// A node, its servers and a peer that follows it, around a leap second.
#pragma once

#include <meshclock/reader.h>

#include <random>
#include <utility>

#include "node/node.hpp"
#include "source/leaps.hpp"

namespace meshclock::leap_world {

constexpr Timestamp kMidnight{1'909'094'400s};  // The end of June 2030.
constexpr Duration kTaiOffset = 37s;
constexpr Duration kDelay = 100us;

inline LeapList list_with(int leap) {
    const std::string entry = leap == 0 ? "" : "4118083200 " + std::to_string(37 + leap) + "\n";
    return LeapList{"#@ 4133635200\n3644697600 36\n3692217600 37\n" + entry + "#h 0\n"};
}

enum class Habit {
    honest,
    silent,       ///< Keeps UTC, but announces nothing.
    smears,       ///< From noon to noon.
    smears_late,  ///< Over the 17 hours after the leap.
    cries_wolf,   ///< Announces an insertion, and makes it, when there is none.
    dead,
};

inline Endpoint host(std::size_t number) {
    return {Address::v4(0x0A000001 + static_cast<std::uint32_t>(number)), 123};
}

/// True time counts on through the leap. The counter gains 20 ppm.
class World {
public:
    World(int leap, Duration start, std::vector<Habit> servers, Duration poll,
          const LeapFacts& facts = {.kernel_tai = kTaiOffset}, Timestamp midnight = kMidnight)
        : habits(std::move(servers)),
          node(config(poll), std::mt19937_64{1}, {}),
          follower(config(poll), std::mt19937_64{2}, {}),
          leap_(leap),
          midnight_(midnight),
          start_(start) {
        node.set_leap_facts(facts);
        add_servers();
        follower.set_address(follower.add_source({"node", SourceKind::peer}), kNode, {});
    }

    /// Times are counted from midnight. Readers look before each event, and around the leap.
    void run_until(Duration end) {
        while (elapsed() < end) {
            const Duration stride = std::chrono::abs(elapsed()) < 20s
                                        ? 50ms
                                        : std::min<Duration>(std::chrono::abs(elapsed()) / 4, 60s);
            const Cycles next = std::min(
                {node.next_deadline(), follower.next_deadline(), now_.plus(stride.count())});
            now_ = std::max(now_, next);
            watch(node, seen);
            watch(follower, seen_by_follower);
            for (Node* due : {&node, &follower}) {
                if (due->next_deadline() <= now_) {
                    turn(*due);
                }
            }
        }
    }

    /// The page stays as it is.
    void run_dead_until(Duration end) {
        for (; elapsed() < end; now_ = now_.plus(Duration{50ms}.count())) {
            watch(node, seen);
        }
    }

    /// A new agent takes over the published clock.
    void restart_node() {
        const meshclock_formula left = node.formula();
        std::destroy_at(&node);
        std::construct_at(&node, config(1s), std::mt19937_64{4}, now_, left);
        add_servers();
    }

    ntp::Packet ask(Node& server) {
        Outgoing request;
        request.size = ntp::write({.transmit = {42}}, request.buffer);
        return ntp::parse(deliver(server, host(99), request).at(0).bytes()).value();
    }

    [[nodiscard]] Cycles now() const { return now_; }
    [[nodiscard]] Duration elapsed() const {
        return start_ + from_seconds(static_cast<double>(now_.count) * 1e-9 / (1 + 20e-6));
    }
    /// As a kernel keeps it.
    [[nodiscard]] Timestamp utc(int leap) const {
        return midnight_ + elapsed() - (elapsed() >= std::min(leap, 0) * 1s ? leap * 1s : 0s);
    }
    [[nodiscard]] Timestamp smeared(Duration from, Duration length) const {
        const double share =
            std::clamp(to_seconds(elapsed() - from) / to_seconds(length), 0.0, 1.0);
        return midnight_ + elapsed() - from_seconds(leap_ * share);
    }
    [[nodiscard]] meshclock_time read(const Node& reader, bool tai = false) const {
        meshclock_time time{};
        if (meshclock_holds_at(&reader.formula(), now_.count) != 0) {
            meshclock_evaluate(&reader.formula(), now_.count, tai ? 1 : 0, &time);
        }
        return time;
    }
    [[nodiscard]] auto told(std::string_view words) const {
        return std::ranges::count_if(notices_, [&](const std::string& text) {
            return text.find(words) != std::string::npos;
        });
    }

    /// Since it first had a time.
    struct Seen {
        std::int64_t last_ns = 0;
        int wrong_bounds = 0;
        int steps_back = 0;
        int lapses = 0;
        double error = 0;
        double tai_error = 0;
        double width = 0;  ///< Away from the leap.
    };

    std::vector<Habit> habits;
    Node node;
    Node follower;
    Seen seen;
    Seen seen_by_follower;

private:
    static inline const Endpoint kNode = host(50);

    static NodeConfig config(Duration poll) {
        NodeConfig result;
        result.poll = poll;
        result.allow = {{host(0).address, 120}};
        return result;
    }

    void add_servers() {
        for (std::size_t i = 0; i < habits.size(); ++i) {
            const SourceId id = node.add_source({"server" + std::to_string(i), SourceKind::server});
            node.set_address(id, host(i), now_);
        }
    }

    void watch(const Node& reader, Seen& record) const {
        const meshclock_time time = read(reader);
        if (record.last_ns == 0 && time.time_ns == 0) {
            return;
        }
        const bool inserted = leap_ > 0 && elapsed() >= 0s && elapsed() < 1s;
        const std::int64_t truth = unix_ns(inserted ? midnight_ - 1ns : utc(leap_));
        record.wrong_bounds +=
            time.earliest_ns > unix_ns(utc(leap_)) || time.latest_ns < truth ? 1 : 0;
        record.steps_back += time.time_ns < std::exchange(record.last_ns, time.time_ns) ? 1 : 0;
        record.lapses += time.status == MESHCLOCK_SYNCHRONIZED ? 0 : 1;
        if (std::chrono::abs(elapsed()) > 2s) {
            record.error =
                std::max(record.error, std::abs(to_seconds(Duration{time.time_ns - truth})));
            record.width =
                std::max(record.width, to_seconds(Duration{time.latest_ns - time.earliest_ns}));
        }
        const Timestamp tai = from_unix_ns(read(reader, true).time_ns);
        record.tai_error =
            std::max(record.tai_error, std::abs(to_seconds(tai - (utc(0) + kTaiOffset))));
    }

    void travel() {
        now_ = now_.plus(kDelay.count() + static_cast<std::int64_t>(random_() % 20'000));
    }

    std::vector<Outgoing> deliver(Node& to, const Endpoint& from, const Outgoing& packet) {
        Actions actions;
        to.on_packet(from, packet.bytes(), {now_, StampSource::user}, now_, actions);
        for (const Notice& notice : actions.notices) {
            notices_.push_back(&to == &node ? notice.text : "");
        }
        return actions.packets;
    }

    [[nodiscard]] Outgoing answer(Habit habit, const Outgoing& request) const {
        const int leap = habit == Habit::cries_wolf ? 1 : leap_;
        Timestamp time = utc(leap);
        if (habit == Habit::smears || habit == Habit::smears_late) {
            time = habit == Habit::smears ? smeared(-12h, 24h + leap * 1s) : smeared(0h, 17h);
        }
        const bool announces =
            (habit == Habit::honest || habit == Habit::cries_wolf) && elapsed() < 0s;
        Outgoing reply;
        reply.size = ntp::write({.leap = indicator_of(announces ? leap : 0),
                                 .mode = ntp::kModeServer,
                                 .stratum = 1,
                                 .precision = -25,
                                 .origin = ntp::parse(request.bytes()).value().transmit,
                                 .receive = ntp::to_wire(time),
                                 .transmit = ntp::to_wire(time)},
                                reply.buffer);
        return reply;
    }

    // The requests leave together, and are answered together.
    void turn(Node& due) {
        Actions actions;
        due.on_timer(now_, actions);
        travel();
        std::vector<std::pair<Endpoint, Outgoing>> replies;
        for (const Outgoing& request : actions.packets) {
            if (&due == &follower) {
                replies.emplace_back(kNode, deliver(node, host(51), request).at(0));
            } else if (const Habit habit = habits[request.source.value()]; habit != Habit::dead) {
                replies.emplace_back(request.to, answer(habit, request));
            }
        }
        travel();
        for (const auto& [from, reply] : replies) {
            deliver(due, from, reply);
        }
    }

    int leap_;
    Timestamp midnight_;
    Duration start_;
    Cycles now_;
    std::mt19937_64 random_{3};
    std::vector<std::string> notices_;
};

}  // namespace meshclock::leap_world
