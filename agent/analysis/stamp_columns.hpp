// SPDX-License-Identifier: MIT OR GPL-2.0
// Which column of a stamp file holds which time, and in what unit.
#pragma once

#include "analysis/rows.hpp"

namespace meshclock::analysis {

struct StampColumn {
    std::size_t index = 0;
    /// The power of ten that turns its numbers into nanoseconds. Empty for a counter's cycles.
    std::optional<int> to_nanoseconds;
};

struct StampLayout {
    StampColumn sent;
    StampColumn remote_received;
    StampColumn remote_sent;
    StampColumn received;
    std::optional<StampColumn> reference;
    /// What every row must have, where no header says which column is which.
    std::optional<std::size_t> width;
};

/// Whether a header says where the four timestamps are.
bool names_the_stamps(const Rows& rows);

/// From the header, or else from the rows, of which there must be one. Either both local times are
/// a counter's or neither is, and no other time is. Throws for a unit that is unknown or unfit.
StampLayout stamp_layout_of(const Rows& rows);

}  // namespace meshclock::analysis
