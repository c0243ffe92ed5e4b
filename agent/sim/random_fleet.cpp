// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/random_fleet.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "sim/random.hpp"

namespace meshclock::sim {
namespace {

// In leases. The calm outlasts the longest silence of an anchor that has rebooted.
constexpr double kFleetFaultStretch = 6;
constexpr double kLongestFleetFault = 3;
constexpr double kFleetCalm = 7;

class FleetWriter {
public:
    explicit FleetWriter(std::uint64_t seed) : random_(Random(~seed).split()), seed_(seed) {}

    std::string write() {
        write_settings();
        write_network();
        for (std::size_t left = 1 + random_.below(8); left > 0; --left) {
            const double at = random_.uniform(0, kFleetFaultStretch);
            write_fault(at, at + spread(0.001, kLongestFleetFault));
        }
        return text_;
    }

private:
    double spread(double low, double high) { return low * std::pow(high / low, random_.uniform()); }

    template <typename... Values>
    void add(fmt::format_string<Values...> format, Values&&... values) {
        text_ += fmt::format(format, std::forward<Values>(values)...);
    }

    /// Each of the first so many hosts, by this chance, and at least one.
    std::string some_of(std::size_t count, double chance) {
        const std::size_t sure = random_.below(count);
        std::string names;
        for (std::size_t host = 0; host < count; ++host) {
            if (host == sure || random_.chance(chance)) {
                names += fmt::format("{}'h{}'", names.empty() ? "" : ", ", host);
            }
        }
        return names;
    }

    // The counters use up nearly all of the drift that they are allowed, and the paths may be
    // wholly lopsided, so that true bounds have little to spare.
    void write_settings() {
        const double poll = random_.chance(0.5) ? 0.25 : 1;
        lease_ = poll * (random_.chance(0.5) ? 8 : 12);
        anchors_ = random_.chance(0.7) ? 3 : random_.chance(0.8) ? 5 : 1;
        hosts_ = anchors_ + 1 + random_.below(3);
        servers_ = random_.below(4);
        add("version = 1\nname = 'random-fleet'\nseed = {}\nbaselines = false\nestimator = "
            "'tsc-ntp'\n",
            seed_);
        add("poll = {}\nanchor_lease = {}\nanchors = [{}]\n", poll, lease_, some_of(anchors_, 1));
        add("duration = {}\n", lease_ * (kFleetFaultStretch + kLongestFleetFault + kFleetCalm));
        add("send_gap = {}\n", random_.chance(0.5) ? "0" : "['2us', '20us']");
        add("\n[oscillator]\nskew_ppm = {}\n", random_.chance(0.5) ? "[-490, 490]" : "[-50, 50]");
        add("swing_ppm = {}\nswing_period = {}\n", random_.chance(0.5) ? 7 : 0,
            lease_ * spread(1, 20));
        const double delay = spread(5e-6, 2e-3);
        add("\n[path]\ndelay = [{:g}, {:g}]\njitter = {:g}\n", delay / 2, delay * 2,
            delay * spread(0.02, 1));
        add("asymmetry = {}\nloss = {}\n", random_.chance(0.7) ? "[-1, 1]" : "0",
            random_.chance(0.7) ? 0 : 0.05);
    }

    void write_network() {
        for (std::size_t host = 0; host < hosts_; ++host) {
            add("\n[[node]]\nname = 'h{}'\ntime_error = {:g}\n", host, random_.uniform(-10, 10));
            for (const std::size_t peer :
                 host < anchors_ ? std::set<std::size_t>{}
                                 : std::set{random_.below(host), random_.below(host)}) {
                add("\n[[link]]\nfrom = 'h{}'\nto = 'h{}'\n", host, peer);
            }
        }
        for (std::size_t server = 0; server < servers_; ++server) {
            add("\n[[node]]\nname = 's{}'\nrole = 'server'\n", server);
            for (const std::size_t host :
                 std::set{random_.below(hosts_), random_.below(anchors_)}) {
                add("\n[[link]]\nfrom = 'h{}'\nto = 's{}'\ndelay = '5ms'\n", host, server);
            }
        }
    }

    void event(double at, std::string_view kind, const std::string& nodes) {
        add("\n[[event]]\nat = {:.6f}\nkind = '{}'\n", at * lease_, kind);
        text_ += nodes.empty() ? "" : "nodes = [" + nodes + "]\n";
    }

    void write_fault(double at, double end) {
        const std::size_t kind = random_.below(servers_ > 0 ? 6 : 4);
        const std::string hosts =
            some_of(random_.chance(0.8) ? anchors_ : hosts_, random_.chance(0.7) ? 0 : 0.8);
        if (kind == 0) {
            event(at, "restart", hosts);
        } else if (kind < 3) {
            event(at, "leave", hosts);
            event(end, "join", hosts);
        } else if (kind == 3) {
            event(at, "partition", some_of(hosts_, 0.3));
            event(end, "heal", "");
        } else {
            const std::string server = fmt::format("'s{}'", random_.below(servers_));
            event(at, "lie", server);
            const double sign = random_.chance(0.5) ? 1 : -1;
            kind == 4 ? add("time = {:g}\n", sign * spread(1e-3, 1e6))
                      : add("drift_ppm = {:g}\n", sign * spread(1, 5000));
            event(end, "lie", server);
        }
    }

    Random random_;
    std::uint64_t seed_;
    std::string text_;
    double lease_ = 0;
    std::size_t anchors_ = 0;
    std::size_t hosts_ = 0;
    std::size_t servers_ = 0;
};

}  // namespace

std::string random_fleet(std::uint64_t seed) {
    return FleetWriter(seed).write();
}

}  // namespace meshclock::sim
