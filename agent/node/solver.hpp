// SPDX-License-Identifier: MIT OR GPL-2.0
// From the sources' offers to this node's time: the source check, the route, the bound, and CTP.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "mesh/route.hpp"
#include "mesh/solution.hpp"
#include "mesh/split.hpp"
#include "select/credit.hpp"
#include "source/offer.hpp"
#include "source/report.hpp"
#include "source/table.hpp"

namespace meshclock {

class Solver {
public:
    explicit Solver(const Self& self) : self_(&self) {}

    /// `offers` has an entry for each source, null for those with nothing to give. So has the
    /// result.
    const std::vector<Verdict>& solve(SourceTable& sources, std::span<const Offer* const> offers,
                                      Cycles now);

    /// Empty until the node first has a time.
    [[nodiscard]] const std::optional<Solution>& solution() const { return solution_; }
    [[nodiscard]] const std::vector<Verdict>& verdicts() const { return verdicts_; }

private:
    struct Candidate {
        const Offer* offer = nullptr;
        Verdict* verdict = nullptr;
        Credit* credit = nullptr;
        Route route;
    };

    [[nodiscard]] std::vector<Candidate> believed(SourceTable& sources,
                                                  std::span<const Offer* const> offers, Cycles now);
    void apply_credit(std::vector<Candidate>& candidates, Cycles now) const;
    [[nodiscard]] std::optional<Route> choose_route(std::span<const Candidate> candidates,
                                                    Cycles now) const;
    [[nodiscard]] std::optional<Bound> common_bound(std::span<const Candidate> members,
                                                    const Route& route, Cycles now) const;
    void follow(std::span<const Candidate> members, const Route& route, const Bound& bound);

    const Self* self_;
    Cycles rooted_;  ///< When the route last led to another root.
    bool ever_synchronized_ = false;

    Router router_;
    std::optional<Solution> solution_;
    std::vector<Verdict> verdicts_;
};

}  // namespace meshclock
