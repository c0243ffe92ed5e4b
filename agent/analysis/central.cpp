// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/central.hpp"

#include <Eigen/IterativeLinearSolvers>
#include <Eigen/OrderingMethods>
#include <Eigen/SparseCholesky>

#include <stdexcept>
#include <vector>

namespace meshclock::ctp {
namespace {

using Matrix = Eigen::SparseMatrix<double>;
using Vector = Eigen::VectorXd;
using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

// Up to this many unknowns, even a dense factor costs only milliseconds.
constexpr Eigen::Index kAlwaysFactor = 500;
// Enough for a well-connected graph, which is the kind whose factor fills in.
constexpr Eigen::Index kTrialIterations = 200;
// Multiplications per unknown: about what two thousand iterations cost at degree 6.
constexpr double kFactorBudget = 60'000;
constexpr double kTolerance = 1e-12;

constexpr int kKnown = -1;

/// The normal equations, for the change that takes a first guess to the optimum.
struct System {
    std::vector<int> row_of;  ///< By node; kKnown for references and for nodes that are cut off.
    Matrix laplacian;
    Vector pull;
};

/// Offsets that satisfy every link of the tree. What remains to be solved is then no larger than
/// the noise, however far apart the clocks are.
Offsets along_tree(const OffsetGraph& graph, const Tree& tree) {
    Offsets offsets(graph.nodes);
    for (const Reference& reference : graph.references) {
        offsets[reference.node] = reference.offset;
    }
    for (const std::size_t node : tree.order) {
        if (tree.hops[node] > 0) {
            const Link& link = graph.links[tree.uplink[node]];
            offsets[node] = link.to == node ? offsets[link.from].value_or(0) + link.offset
                                            : offsets[link.to].value_or(0) - link.offset;
        }
    }
    return offsets;
}

System normal_equations(const OffsetGraph& graph, const Tree& tree, const Offsets& guess) {
    System system;
    system.row_of.assign(graph.nodes, kKnown);
    int rows = 0;
    // Farthest first: leaves are then eliminated before their parents, with no fill to drop.
    for (auto node = tree.order.rbegin(); node != tree.order.rend(); ++node) {
        if (tree.hops[*node] > 0) {
            system.row_of[*node] = rows++;
        }
    }
    system.pull = Vector::Zero(rows);
    std::vector<Eigen::Triplet<double>> entries;
    const auto add = [&](int row, int other, double weight, double left) {
        if (row == kKnown) {
            return;
        }
        system.pull[row] += weight * left;
        entries.emplace_back(row, row, weight);
        if (other != kKnown) {
            entries.emplace_back(row, other, -weight);
        }
    };
    for (const Link& link : graph.links) {
        const double left = residual(link, guess).value_or(0);
        add(system.row_of[link.to], system.row_of[link.from], link.weight, left);
        add(system.row_of[link.from], system.row_of[link.to], link.weight, -left);
    }
    system.laplacian.resize(rows, rows);
    system.laplacian.setFromTriplets(entries.begin(), entries.end());
    return system;
}

/// Counts the Cholesky factor's entries by walking the elimination tree, and gives up early.
/// Eigen's own analysis would allocate the whole factor first.
bool cheap_to_factor(const Matrix& matrix) {
    const auto size = static_cast<int>(matrix.rows());
    std::vector<int> parent(size, kKnown);
    std::vector<int> seen_by(size, kKnown);
    std::vector<int> column_length(size, 0);
    double budget = kFactorBudget * size;
    for (int row = 0; row < size && budget > 0; ++row) {
        seen_by[row] = row;
        for (Matrix::InnerIterator entry(matrix, row); entry; ++entry) {
            for (int i = entry.index(); i < row && seen_by[i] != row; i = parent[i]) {
                parent[i] = parent[i] == kKnown ? row : parent[i];
                seen_by[i] = row;
                budget -= ++column_length[i];
            }
        }
    }
    return budget > 0;
}

/// Empty if the factor would fill in.
std::optional<Vector> by_cholesky(const System& system) {
    Permutation order;
    Eigen::AMDOrdering<int>()(system.laplacian, order);
    const Matrix ordered = order.transpose() * system.laplacian * order;
    if (!cheap_to_factor(ordered)) {
        return std::nullopt;
    }
    const Eigen::SimplicialLLT<Matrix, Eigen::Upper, Eigen::NaturalOrdering<int>> factor(ordered);
    if (factor.info() != Eigen::Success) {
        return std::nullopt;
    }
    const Vector solution = factor.solve(order.transpose() * system.pull);
    return order * solution;
}

Vector solve(const System& system, CentralSolution& how) {
    const Eigen::Index size = system.pull.size();
    if (size <= kAlwaysFactor) {
        if (std::optional<Vector> change = by_cholesky(system)) {
            return *change;
        }
    }
    using Preconditioner =
        Eigen::IncompleteCholesky<double, Eigen::Lower, Eigen::NaturalOrdering<int>>;
    Eigen::ConjugateGradient<Matrix, Eigen::Lower | Eigen::Upper, Preconditioner> gradients;
    gradients.setTolerance(kTolerance).setMaxIterations(kTrialIterations).compute(system.laplacian);
    Vector change = gradients.solve(system.pull);
    Eigen::Index iterations = gradients.iterations();
    if (gradients.info() != Eigen::Success) {
        if (std::optional<Vector> exact = by_cholesky(system)) {
            return *exact;
        }
        change = gradients.setMaxIterations(2 * size).solveWithGuess(system.pull, change);
        iterations += gradients.iterations();
    }
    if (gradients.info() != Eigen::Success) {
        throw std::runtime_error(
            "cannot solve the mesh: the links' variances differ too widely; raise the smallest");
    }
    how.solver = Solver::conjugate_gradients;
    how.iterations = static_cast<std::size_t>(iterations);
    return change;
}

}  // namespace

CentralSolution solve_central(const OffsetGraph& graph) {
    const Tree tree = shortest_paths(graph);
    CentralSolution solution{.offsets = along_tree(graph, tree)};
    const System system = normal_equations(graph, tree, solution.offsets);
    if (system.pull.size() == 0) {
        return solution;
    }
    const Vector change = solve(system, solution);
    for (std::size_t node = 0; node < graph.nodes; ++node) {
        std::optional<double>& offset = solution.offsets[node];
        if (offset && system.row_of[node] != kKnown) {
            *offset += change[system.row_of[node]];
        }
    }
    return solution;
}

}  // namespace meshclock::ctp
