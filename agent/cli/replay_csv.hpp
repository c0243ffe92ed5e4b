// SPDX-License-Identifier: MIT OR GPL-2.0
// Replay's CSV: one row for each exchange, and each link's rows together.
#pragma once

#include <fstream>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "analysis/replay.hpp"

namespace meshclock::cli {

/// A log has its links interleaved, so the rows wait until all are known: a few in memory, and the
/// rest in a temporary file. Both functions throw SystemError.
class ReplayCsv {
public:
    void add(std::size_t stretch, const analysis::ReplayStep& step);
    void write(const std::string& path, std::span<const analysis::Replay> links);

private:
    /// Whole rows in the temporary file.
    struct Piece {
        std::streamoff start;
        std::size_t size;
    };
    struct LinkRows {
        std::vector<Piece> spilled;
        std::string held;
    };

    void spill();
    std::string read_back(const Piece& piece);

    std::map<std::size_t, LinkRows> stretches_;
    std::size_t held_bytes_ = 0;
    std::fstream spill_;
};

}  // namespace meshclock::cli
