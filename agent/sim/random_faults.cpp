// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/random_faults.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "sim/scenario_file.hpp"
#include "sim/topology.hpp"

namespace meshclock::sim {
namespace {

// In polls. A lie has its stretch to itself, since another fault could take away the honest
// majority against it. The other faults overlap.
constexpr double kLieFrom = 50;
constexpr double kLongestLie = 28;
constexpr double kLieStretch = 100;
constexpr double kFaultStretch = 60;
constexpr double kLongestFault = 30;
constexpr double kCalm = 40;

// What a poll stands for where the interval adapts, from 64 s up.
constexpr double kAdaptivePoll = 512;
constexpr double kMonth = 30 * 86400;

class Writer {
public:
    explicit Writer(std::uint64_t seed) : random_(Random(seed).split()), seed_(seed) {}

    std::string write() {
        const bool lies = random_.chance(0.5);
        const double from = lies ? kLieStretch : 0;
        write_network(from + kFaultStretch + kLongestFault + kCalm);
        network_ = parse_scenario(text_, "random");
        if (lies) {
            write_lie();
        }
        for (std::size_t left = 1 + random_.below(5); left > 0; --left) {
            const double at = from + random_.uniform(1, kFaultStretch);
            random_.chance(0.5) ? write_counter_fault(at) : write_network_fault(at);
        }
        return text_;
    }

private:
    double spread(double low, double high) { return low * std::pow(high / low, random_.uniform()); }
    double either_way(double low, double high) {
        const double size = spread(low, high);
        return random_.chance(0.5) ? size : -size;
    }
    template <typename Value>
    Value one_of(std::initializer_list<Value> values) {
        return values.begin()[random_.below(values.size())];
    }
    template <typename Value>
    void set(std::string_view key, const Value& value) {
        text_ += fmt::format("{} = {}\n", key, value);
    }

    void write_network(double polls) {
        const bool client = random_.chance(0.3);
        const bool adapts = client && random_.chance(0.3);
        poll_ = adapts ? kAdaptivePoll : one_of({0.25, 1.0, 1.0, 4.0, 16.0, 64.0});
        delay_ = spread(20e-6, 20e-3);
        text_ = fmt::format("version = 1\nname = 'random'\nseed = {}\nbaselines = false\n", seed_);
        if (!adapts) {
            set("poll", poll_);
        }
        // The paper's estimator takes a tenth of the time, and the bound depends on neither.
        set("estimator", one_of({"'adaptive'", client ? "'adaptive'" : "'tsc-ntp'"}));
        set("duration", polls * poll_);
        set("send_gap", one_of({"0", "['2us', '20us']"}));
        text_ += "\n[oscillator]\n";
        set("wander", spread(1e-10, 1e-8));
        text_ += "\n[path]\n";
        set("delay", fmt::format("[{:g}, {:g}]", delay_ / 2, delay_ * 2));
        set("asymmetry", one_of({"0", "[-0.3, 0.3]", "[-1, 1]"}));
        set("jitter", delay_ * spread(0.02, 1));
        set("distribution", one_of({"'exponential'", "'gaussian'", "'uniform'", "'log-normal'",
                                    "'pareto'", "'bursty'"}));
        set("loss", loss_ = one_of({0.0, 0.0, 0.02, 0.1}));
        set("duplicates", one_of({0.0, 0.05}));
        client ? write_client() : write_mesh();
    }

    void write_client() {
        text_ += "\n[[node]]\nname = 'client'\n";
        for (std::size_t left = 1 + random_.below(5); left > 0; --left) {
            text_ += fmt::format(
                "\n[[node]]\nname = 's{0}'\nrole = 'server'\n\n[[link]]\nfrom = 'client'\n"
                "to = 's{0}'\n",
                left);
        }
    }

    void write_mesh() {
        const std::size_t references = 1 + random_.below(3);
        const std::size_t hops = 1 + random_.below(3);
        const std::size_t layer = 1 + random_.below(hops == 3 ? 3 : 4);
        const std::size_t nodes = references + hops * layer;
        const std::size_t possible =
            layer * references + (hops - 1) * layer * layer + hops * layer * (layer - 1) / 2;
        text_ += "\n[mesh]\n";
        set("nodes", nodes);
        set("hops", hops);
        set("references", references);
        set("degree", std::min(random_.uniform(2, 5),
                               2 * static_cast<double>(possible) / static_cast<double>(nodes)));
        set("servers", random_.chance(0.5));
    }

    void event(double at, std::string_view kind) {
        text_ += fmt::format("\n[[event]]\nat = {:.6f}\nkind = '{}'\n", at * poll_, kind);
    }

    void event(double at, std::string_view kind, const std::string& nodes) {
        event(at, kind);
        set("nodes", "[" + nodes + "]");
    }

    [[nodiscard]] std::string name(std::size_t node) const {
        return "'" + network_.nodes[node].name + "'";
    }

    std::string any_agent() {
        std::size_t node = 0;
        do {
            node = random_.below(network_.nodes.size());
        } while (network_.nodes[node].role == Role::server);
        return name(node);
    }

    void write_counter_fault(double at) {
        const std::string node = any_agent();
        const std::size_t kind = random_.below(4);
        if (kind < 2) {
            event(at, kind == 0 ? "pause" : "stall", node);
            set("for", spread(delay_ / 10, kLongestFault * poll_));
        } else if (kind == 2) {
            event(at, "jump", node);
            set("by",
                random_.chance(0.7) ? either_way(delay_ / 10, 100) : either_way(100, kMonth / 8));
        } else {
            event(at, "rate", node);
            set("by_ppm", either_way(5, 20'000));
        }
    }

    void write_network_fault(double at) {
        const double end = at + random_.uniform(1, kLongestFault);
        const std::string node = name(random_.below(network_.nodes.size()));
        const std::size_t kind = random_.below(6);
        if (kind == 0) {
            event(at, "restart", any_agent());
        } else if (kind == 1) {
            event(at, "leave", node);
            event(end, "join", node);
        } else if (kind == 2) {
            event(at, "partition", node + ", " + any_agent() + ", " + any_agent());
            event(end, "heal");
        } else if (kind == 3) {
            event(at, "lie", node);
            const bool forged = random_.chance(0.5);
            set("kiss", forged ? one_of({"'RATE'", "'DENY'", "'RSTR'"}) : "'RATE'");
            set("forged", forged);
            event(forged ? end : at + 1, "lie", node);
        } else {
            write_route(at, kind == 4 ? std::optional{end} : std::nullopt);
        }
    }

    /// With an end, it is a spell of loss, or of delays that reorder the polls.
    void write_route(double at, std::optional<double> end) {
        const LinkSpec& link = network_.links[random_.below(network_.links.size())];
        const auto route = [&](double when) {
            event(when, "route");
            set("from", name(link.from));
            set("to", name(link.to));
        };
        route(at);
        if (!end) {
            set("delay", delay_ * spread(0.2, 5));
            set("asymmetry", random_.uniform(-1, 1));
            return;
        }
        random_.chance(0.5) ? set("loss", one_of({0.5, 1.0}))
                            : set("jitter", std::min(poll_, 60.0));
        route(*end);
        set("loss", loss_);
        set("jitter", link.path.jitter_out);
    }

    /// What the neighbours of a liar can stand up to, by the limits that the manual states.
    enum class Defence { max_jump, vote, full };

    [[nodiscard]] Defence defence_against(std::size_t liar) const {
        Scenario rest = network_;
        std::erase_if(rest.links, [liar](const LinkSpec& link) {
            return link.from == liar || link.to == liar;
        });
        const std::vector<std::size_t> hops = hops_of(network_);
        const std::vector<std::size_t> without = hops_of(rest);
        Defence defence = Defence::full;
        for (const LinkSpec& link : network_.links) {
            const std::size_t victim = link.from == liar ? link.to : link.from;
            if ((link.from != liar && link.to != liar) || hops[victim] == 0) {
                continue;
            }
            const bool by_servers = network_.nodes[liar].role == Role::server;
            const auto honest = std::ranges::count_if(rest.links, [&](const LinkSpec& other) {
                const std::size_t far = other.from == victim ? other.to : other.from;
                return (other.from == victim || other.to == victim) &&
                       (!by_servers || hops[far] == 0);
            });
            if (honest < 2 || without[victim] > hops[victim] + 1) {
                return Defence::max_jump;
            }
            defence = without[victim] > hops[victim] ? Defence::vote : defence;
        }
        return defence;
    }

    void write_lie() {
        std::size_t liar = 0;
        Defence defence = Defence::max_jump;
        for (int tries = 0; tries < 3 && defence == Defence::max_jump; ++tries) {
            liar = random_.below(network_.nodes.size());
            defence = defence_against(liar);
        }
        const double at = kLieFrom + random_.uniform();
        event(at, "lie", name(liar));
        if (defence == Defence::max_jump) {
            set("time", either_way(2 * kMonth, 12 * kMonth));
        } else if (defence == Defence::vote) {
            set("time", either_way(1000 * delay_ + 1e-3 * poll_, 3600));
        } else {
            // By default a named server is believed about its own error, so this lie would work.
            text_.insert(0, network_.nodes[liar].role == Role::server ? "liars = 1\n" : "");
            write_subtle_lie();
        }
        event(at + random_.uniform(1, kLongestLie), "lie", name(liar));
    }

    void write_subtle_lie() {
        for (const char* key : {"time", "estimate", "bound", "residual", "shared"}) {
            if (random_.chance(0.35)) {
                set(key, either_way(delay_ / 2, delay_ * 30));
            }
        }
        if (random_.chance(0.2)) {
            set("drift_ppm", either_way(1, 1000));
        }
        if (random_.chance(0.3)) {
            set("hops", random_.below(2));
        }
        set("weight", random_.chance(0.3));
    }

    Random random_;
    std::uint64_t seed_;
    std::string text_;
    Scenario network_;
    double poll_ = 0;
    double delay_ = 0;
    double loss_ = 0;
};

}  // namespace

std::string random_faults(std::uint64_t seed) {
    return Writer(seed).write();
}

}  // namespace meshclock::sim
