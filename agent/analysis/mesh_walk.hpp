// SPDX-License-Identifier: MIT OR GPL-2.0
// Asks every node of a mesh for its links. It makes no system call: answers in, questions out.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <set>
#include <vector>

#include "server/survey.hpp"

namespace meshclock::analysis {

/// Checking the loops takes time that goes with the cube of this.
constexpr std::size_t kMostNodes = 2000;

/// One node's answers.
struct Visit {
    std::vector<Endpoint> addresses;  ///< At which it answered.
    std::vector<survey::Page> pages;  ///< At least one.
    bool complete = false;
};

struct Walk {
    std::vector<Visit> visits;  ///< In the order of their first answers.
    bool cut_short = false;     ///< By the limit on nodes.
};

struct EndpointOrder {
    bool operator()(const Endpoint& a, const Endpoint& b) const;
};

/// Where the walker can reach a source of the node at `node`. Nowhere, if the address means
/// something only on another host.
std::optional<Endpoint> seen_from_here(const survey::Source& source, const Endpoint& node);

class Walker {
public:
    struct Limits {
        double timeout = 2;  ///< Seconds for which a silent address is asked.
        std::size_t nodes = kMostNodes;
    };
    struct Query {
        Endpoint to;
        survey::Question question;
        unsigned earlier_tries = 0;
    };

    Walker(const std::vector<Endpoint>& starts, Limits limits,
           std::function<std::uint64_t()> random);

    /// What to send now. Times are seconds on any steady clock.
    std::vector<Query> due(double now);
    void on_page(survey::Page page);

    /// After due(): when to call it again at the latest, or nothing if the walk is over.
    [[nodiscard]] std::optional<double> next_deadline() const;
    [[nodiscard]] const Walk& walk() const { return walk_; }

private:
    struct Target {
        Endpoint address;
        std::uint64_t incarnation = 0;  ///< That its neighbour knows it by, if any.
        std::optional<std::size_t> visit{};
        std::uint16_t first = 0;
        unsigned tries = 0;
        double due = 0;
    };

    void discover(const Endpoint& address, std::uint64_t incarnation);
    [[nodiscard]] bool is_needless(const Target& target) const;
    bool begin_visit(Target& target, std::uint64_t incarnation);

    Limits limits_;
    std::function<std::uint64_t()> random_;
    std::set<Endpoint, EndpointOrder> known_;
    std::deque<Target> waiting_;
    std::map<std::uint64_t, Target> in_flight_;      ///< By nonce.
    std::map<std::uint64_t, std::size_t> visit_of_;  ///< By incarnation.
    Walk walk_;
};

}  // namespace meshclock::analysis
