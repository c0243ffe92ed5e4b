// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/loops.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "analysis/offset_graph.hpp"

namespace meshclock::ctp {
namespace {

// Among ten thousand sound links, chance gives such a miss in under one mesh of a hundred.
constexpr double kSuspectDeviations = 5;
constexpr std::size_t kMostSetAside = 64;

// Rounding leaves about 1e-16 / kLeastVarianceShare in a link's redundancy.
constexpr double kLeastVarianceShare = 1e-8;
constexpr double kLeastRedundancy = 1e-6;
constexpr double kLeastNoise = 1e-9;

constexpr double kMedianToDeviation = 1.4826;

double square(double value) {
    return value * value;
}

class SymmetricMatrix {
public:
    explicit SymmetricMatrix(std::size_t size) : size_(size), lower_(size * (size + 1) / 2) {}

    double& operator()(std::size_t i, std::size_t j) { return lower_[place(i, j)]; }
    double operator()(std::size_t i, std::size_t j) const { return lower_[place(i, j)]; }

    [[nodiscard]] std::vector<double> times(const std::vector<double>& vector) const {
        std::vector<double> product(size_);
        for (std::size_t i = 0; i < size_; ++i) {
            const double* row = &lower_[place(i, 0)];
            double sum = row[i] * vector[i];
            for (std::size_t j = 0; j < i; ++j) {
                sum += row[j] * vector[j];
                product[j] += row[j] * vector[i];
            }
            product[i] = sum;
        }
        return product;
    }

    void add_outer_product(const std::vector<double>& vector, double scale) {
        for (std::size_t i = 0; i < size_; ++i) {
            const double factor = scale * vector[i];
            double* row = &lower_[place(i, 0)];
            for (std::size_t j = 0; factor != 0 && j <= i; ++j) {
                row[j] += factor * vector[j];
            }
        }
    }

    /// By the sweep operator. The matrix must be positive definite.
    void invert() {
        std::vector<double> column(size_);
        for (std::size_t k = 0; k < size_; ++k) {
            for (std::size_t i = 0; i < size_; ++i) {
                column[i] = (*this)(i, k);
            }
            add_outer_product(column, -1 / column[k]);
            for (std::size_t i = 0; i < size_; ++i) {
                (*this)(i, k) = (i == k ? -1 : column[i]) / column[k];
            }
        }
        for (double& entry : lower_) {
            entry = -entry;
        }
    }

private:
    static std::size_t place(std::size_t i, std::size_t j) {
        return i < j ? place(j, i) : i * (i + 1) / 2 + j;
    }

    std::size_t size_;
    std::vector<double> lower_;
};

/// The least-squares offsets and their covariance, from which links can be taken out.
class Fit {
public:
    /// `usual` is the error that any link may have beyond its noise.
    Fit(std::size_t nodes, std::span<const MeasuredLink> links, double usual)
        : links_(links), aside_(links.size()), covariance_(nodes), offsets_(nodes) {
        double least = square(kLeastNoise);
        for (const MeasuredLink& link : links) {
            least = std::max(least, kLeastVarianceShare * (square(link.noise) + square(usual)));
        }
        OffsetGraph graph{nodes, {}, {}};
        for (const MeasuredLink& link : links) {
            const double variance = std::max(square(link.noise) + square(usual), least);
            variances_.push_back(variance);
            graph.links.push_back({link.from, link.to});
            covariance_(link.from, link.from) += 1 / variance;
            covariance_(link.to, link.to) += 1 / variance;
            covariance_(link.from, link.to) -= 1 / variance;
        }
        // Tying one node of each part to zero changes no difference, and makes an inverse exist.
        const auto parts = cut_off_parts(graph);
        for (const std::vector<std::size_t>& part : parts) {
            double& diagonal = covariance_(part.front(), part.front());
            diagonal = 2 * diagonal + 1;
        }
        loops_ = links.size() + parts.size() - nodes;
        covariance_.invert();
        solve();
    }

    [[nodiscard]] std::size_t loops() const { return loops_; }
    [[nodiscard]] bool is_aside(std::size_t k) const { return aside_[k]; }

    [[nodiscard]] Misclosure misclosure(std::size_t k) const {
        const MeasuredLink& link = links_[k];
        const double left = link.offset - (offsets_[link.to] - offsets_[link.from]);
        if (aside_[k]) {
            return {left, std::sqrt(variances_[k] + variance_across(link))};
        }
        const double redundancy = 1 - variance_across(link) / variances_[k];
        if (!(redundancy > kLeastRedundancy)) {
            return {};
        }
        return {left / redundancy, std::sqrt(variances_[k] / redundancy)};
    }

    /// By how much the largest error that this link can have would lower the sum of squares, or
    /// zero if it does not stand out.
    [[nodiscard]] double blame(std::size_t k) const {
        const Misclosure found = misclosure(k);
        const double miss = std::abs(found.miss.value_or(0));
        if (aside_[k] || !(miss > kSuspectDeviations * found.deviation)) {
            return 0;
        }
        const double error = std::min(miss, links_[k].largest_error + 3 * found.deviation);
        return error * (2 * miss - error) / square(found.deviation);
    }

    /// It must have a miss.
    void set_aside(std::size_t k) {
        const MeasuredLink& link = links_[k];
        std::vector<double> across(offsets_.size());
        for (std::size_t i = 0; i < across.size(); ++i) {
            across[i] = covariance_(i, link.to) - covariance_(i, link.from);
        }
        covariance_.add_outer_product(across, 1 / (variances_[k] - variance_across(link)));
        aside_[k] = true;
        solve();
    }

private:
    [[nodiscard]] double variance_across(const MeasuredLink& link) const {
        return covariance_(link.from, link.from) + covariance_(link.to, link.to) -
               2 * covariance_(link.from, link.to);
    }

    // The second round takes out what rounding left in the first.
    void solve() {
        std::ranges::fill(offsets_, 0);
        for (int round = 0; round < 2; ++round) {
            std::vector<double> pull(offsets_.size());
            for (std::size_t k = 0; k < links_.size(); ++k) {
                const MeasuredLink& link = links_[k];
                const double left = link.offset - (offsets_[link.to] - offsets_[link.from]);
                pull[link.to] += aside_[k] ? 0 : left / variances_[k];
                pull[link.from] -= aside_[k] ? 0 : left / variances_[k];
            }
            const std::vector<double> change = covariance_.times(pull);
            std::ranges::transform(offsets_, change, offsets_.begin(), std::plus{});
        }
    }

    std::span<const MeasuredLink> links_;
    std::vector<double> variances_;
    std::vector<bool> aside_;
    SymmetricMatrix covariance_;
    std::vector<double> offsets_;
    std::size_t loops_ = 0;
};

/// Sets aside the link most to blame, if any is, and marks it and those that would do as well.
bool blame_one(Fit& fit, std::span<const MeasuredLink> links, std::vector<Misclosure>& found) {
    std::vector<double> blames;
    for (std::size_t k = 0; k < links.size(); ++k) {
        blames.push_back(fit.blame(k));
    }
    const double most = blames.empty() ? 0 : std::ranges::max(blames);
    if (!(most > 0)) {
        return false;
    }
    // Of links in series, the longest has the most room for an asymmetry.
    const auto claim = [&](std::size_t k) {
        return blames[k] > 0.9999 * most ? links[k].largest_error : -1;
    };
    std::size_t worst = 0;
    std::vector<std::pair<std::size_t, Misclosure>> rivals;
    for (std::size_t k = 0; k < links.size(); ++k) {
        worst = claim(k) > claim(worst) ? k : worst;
        if (blames[k] > std::max(0.98 * most - square(3), 0.0)) {
            rivals.emplace_back(k, fit.misclosure(k));
        }
    }
    fit.set_aside(worst);
    for (const auto& [k, before] : rivals) {
        if (fit.blame(k) == 0) {
            found[k] = {before.miss, before.deviation, true, worst};
        }
    }
    return true;
}

/// Every real link is a little asymmetric. This is how much, apart from the worst.
double usual_error(std::size_t nodes, std::span<const MeasuredLink> links) {
    Fit fit(nodes, links, 0);
    std::vector<Misclosure> unused(links.size());
    std::size_t left = std::min((fit.loops() + 2) / 3, kMostSetAside);
    while (left > 0 && blame_one(fit, links, unused)) {
        --left;
    }
    std::vector<double> sizes;
    for (std::size_t k = 0; k < links.size(); ++k) {
        if (const auto miss = fit.misclosure(k).miss; miss && !fit.is_aside(k)) {
            sizes.push_back(std::abs(*miss));
        }
    }
    std::ranges::sort(sizes);
    return sizes.empty() ? 0 : kMedianToDeviation * sizes[sizes.size() / 2];
}

}  // namespace

std::vector<Misclosure> check_loops(std::size_t nodes, std::span<const MeasuredLink> links) {
    Fit fit(nodes, links, usual_error(nodes, links));
    std::vector<Misclosure> found(links.size());
    std::size_t left = kMostSetAside;
    while (left > 0 && blame_one(fit, links, found)) {
        --left;
    }
    for (std::size_t k = 0; k < links.size(); ++k) {
        Misclosure& link = found[k];
        const Misclosure last = fit.misclosure(link.suspect ? link.set_aside : k);
        if (!link.suspect) {
            link = last;
            link.set_aside = k;
        } else {
            const bool own = link.set_aside == k;
            link.miss = std::copysign(last.miss.value_or(0), own ? *last.miss : *link.miss);
            link.deviation = last.deviation;
        }
    }
    return found;
}

std::vector<std::size_t> rank_links(std::span<const Misclosure> misclosures) {
    const auto key = [&](std::size_t k) {
        const Misclosure& link = misclosures[k];
        return std::tuple{!link.suspect, link.miss ? -std::abs(*link.miss) : 1,
                          link.suspect ? link.set_aside : k, link.set_aside != k, k};
    };
    std::vector<std::size_t> order(misclosures.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, key);
    return order;
}

}  // namespace meshclock::ctp
