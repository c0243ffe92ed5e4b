// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/offset_graph.hpp"

#include <algorithm>

namespace meshclock::ctp {
namespace {

/// A breadth-first search, which may be resumed from further roots.
class Search {
public:
    explicit Search(const OffsetGraph& graph) : graph_(graph), links_at_(graph.nodes) {
        tree_.hops.assign(graph.nodes, kCutOff);
        tree_.uplink.assign(graph.nodes, kCutOff);
        for (std::size_t i = 0; i < graph.links.size(); ++i) {
            links_at_[graph.links[i].from].push_back(i);
            links_at_[graph.links[i].to].push_back(i);
        }
        for (const Reference& reference : graph.references) {
            reach(reference.node, 0, kCutOff);
        }
        spread();
    }

    /// The nodes that are newly reached from `root`.
    std::vector<std::size_t> resume_from(std::size_t root) {
        const auto known = static_cast<std::ptrdiff_t>(tree_.order.size());
        reach(root, 0, kCutOff);
        spread();
        return {tree_.order.begin() + known, tree_.order.end()};
    }

    [[nodiscard]] const Tree& tree() const { return tree_; }

private:
    void reach(std::size_t node, std::size_t hops, std::size_t link) {
        if (tree_.hops[node] == kCutOff) {
            tree_.hops[node] = hops;
            tree_.uplink[node] = link;
            tree_.order.push_back(node);
        }
    }

    void spread() {
        for (; next_ < tree_.order.size(); ++next_) {
            const std::size_t node = tree_.order[next_];
            for (const std::size_t i : links_at_[node]) {
                const Link& link = graph_.links[i];
                reach(link.from == node ? link.to : link.from, tree_.hops[node] + 1, i);
            }
        }
    }

    const OffsetGraph& graph_;
    std::vector<std::vector<std::size_t>> links_at_;
    Tree tree_;
    std::size_t next_ = 0;
};

}  // namespace

Tree shortest_paths(const OffsetGraph& graph) {
    return Search(graph).tree();
}

std::vector<std::vector<std::size_t>> cut_off_parts(const OffsetGraph& graph) {
    Search search(graph);
    std::vector<std::vector<std::size_t>> parts;
    for (std::size_t node = 0; node < graph.nodes; ++node) {
        if (auto part = search.resume_from(node); !part.empty()) {
            std::ranges::sort(part);
            parts.push_back(std::move(part));
        }
    }
    return parts;
}

std::optional<double> residual(const Link& link, const Offsets& offsets) {
    const std::optional<double>& from = offsets[link.from];
    const std::optional<double>& to = offsets[link.to];
    if (!from || !to) {
        return std::nullopt;
    }
    return link.offset - (*to - *from);
}

}  // namespace meshclock::ctp
