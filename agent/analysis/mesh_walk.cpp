// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/mesh_walk.hpp"

#include <algorithm>
#include <tuple>

#include "source/report.hpp"

namespace meshclock::analysis {
namespace {

// Their answers together fit a socket's default buffer.
constexpr std::size_t kMostInFlight = 64;
// At a loss of 10% each way, one page in half a million is given up.
constexpr unsigned kTries = 8;
// A node may be known by several addresses, and some addresses are dead.
constexpr std::size_t kAddressesPerNode = 4;

bool is_link_local(const Address& address) {
    return address.bytes[0] == 0xfe && (address.bytes[1] & 0xc0U) == 0x80;
}

}  // namespace

bool EndpointOrder::operator()(const Endpoint& a, const Endpoint& b) const {
    return std::tie(a.address.bytes, a.port, a.scope) < std::tie(b.address.bytes, b.port, b.scope);
}

std::optional<Endpoint> seen_from_here(const survey::Source& source, const Endpoint& node) {
    std::optional<Endpoint> endpoint = source.address;
    if (!endpoint || node.address.is_loopback()) {
        return endpoint;
    }
    const bool link_local = is_link_local(endpoint->address);
    if (endpoint->address.is_loopback() || (link_local && node.scope == 0)) {
        return std::nullopt;
    }
    endpoint->scope = link_local ? node.scope : 0;
    return endpoint;
}

Walker::Walker(const std::vector<Endpoint>& starts, Limits limits,
               std::function<std::uint64_t()> random)
    : limits_(limits), random_(std::move(random)) {
    for (const Endpoint& start : starts) {
        discover(start, 0);
    }
}

void Walker::discover(const Endpoint& address, std::uint64_t incarnation) {
    if (known_.contains(address) || visit_of_.contains(incarnation)) {
        return;
    }
    if (known_.size() >= kAddressesPerNode * limits_.nodes) {
        walk_.cut_short = true;
        return;
    }
    known_.insert(address);
    waiting_.push_back({address, incarnation});
}

bool Walker::is_needless(const Target& target) const {
    return !target.visit && visit_of_.contains(target.incarnation);
}

std::vector<Walker::Query> Walker::due(double now) {
    std::erase_if(in_flight_, [&](const auto& entry) {
        const Target& target = entry.second;
        return is_needless(target) || (target.tries == kTries && target.due <= now);
    });
    for (; !waiting_.empty() && in_flight_.size() < kMostInFlight; waiting_.pop_front()) {
        if (is_needless(waiting_.front())) {
            continue;
        }
        if (walk_.visits.size() < limits_.nodes) {
            in_flight_.emplace(random_(), waiting_.front());
        } else {
            walk_.cut_short = true;
        }
    }
    std::vector<Query> queries;
    for (auto& [nonce, target] : in_flight_) {
        if (target.tries == 0 || target.due <= now) {
            target.due = now + limits_.timeout / kTries;
            queries.push_back({target.address, {nonce, target.first}, target.tries++});
        }
    }
    return queries;
}

std::optional<double> Walker::next_deadline() const {
    std::optional<double> deadline;
    for (const auto& [nonce, target] : in_flight_) {
        deadline = std::min(deadline.value_or(target.due), target.due);
    }
    return deadline;
}

bool Walker::begin_visit(Target& target, std::uint64_t incarnation) {
    if (const auto known = visit_of_.find(incarnation); known != visit_of_.end()) {
        walk_.visits[known->second].addresses.push_back(target.address);
        return false;
    }
    if (walk_.visits.size() >= limits_.nodes) {
        walk_.cut_short = true;
        return false;
    }
    target.visit = visit_of_[incarnation] = walk_.visits.size();
    walk_.visits.push_back({{target.address}, {}});
    return true;
}

void Walker::on_page(survey::Page page) {
    const auto entry = in_flight_.find(page.question.nonce);
    if (entry == in_flight_.end() || entry->second.first != page.question.first) {
        return;
    }
    Target& target = entry->second;
    // A node that restarts between two pages is on another timescale.
    const bool wanted = target.visit
                            ? walk_.visits[*target.visit].pages[0].incarnation == page.incarnation
                            : begin_visit(target, page.incarnation);
    if (!wanted) {
        in_flight_.erase(entry);
        return;
    }
    for (const survey::Source& source : page.sources) {
        const auto address = seen_from_here(source, target.address);
        if (address && (source.incarnation != 0 || source.kind == name_of(SourceKind::peer))) {
            discover(*address, source.incarnation);
        }
    }
    Visit& visit = walk_.visits[*target.visit];
    target.first = static_cast<std::uint16_t>(target.first + page.sources.size());
    target.tries = 0;
    visit.complete = target.first >= page.total;
    if (visit.complete || page.sources.empty()) {
        in_flight_.erase(entry);
    }
    visit.pages.push_back(std::move(page));
}

}  // namespace meshclock::analysis
