// SPDX-License-Identifier: MIT OR GPL-2.0
// The writer's side of the page's protocol, which page.h describes.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "host/clock/counter.hpp"
#include "host/clock/page_mapping.hpp"

namespace meshclock {

/// The parts of a page file, each a struct meshclock_page of its own.
enum class Block : std::uint8_t {
    utc,
    fleet,
    anchor,  ///< This host's anchor clock. Only the next agent reads it.
    cntvct,  ///< UTC, if the counter is that one. `utc` is then a copy for older readers.
};

constexpr std::array kBlocks{Block::utc, Block::fleet, Block::anchor, Block::cntvct};

constexpr std::size_t offset_of(Block block) {
    return static_cast<std::size_t>(block) * MESHCLOCK_FLEET_OFFSET;
}

static_assert(offset_of(Block::cntvct) == MESHCLOCK_CNTVCT_OFFSET);

/// What the header of every block says.
struct PageMarks {
    Block utc = Block::utc;  ///< Where UTC is best read.
    std::optional<std::uint64_t> disruption_marker{};

    bool operator==(const PageMarks&) const = default;
};

/// It keeps its own copy of all that it has written, since other programs can spoil the page.
class PageWriter {
public:
    using BootId = std::array<std::uint8_t, sizeof meshclock_page::boot_id>;

    /// Keeps what a page of this version and of this boot holds, and clears any other. It also ends
    /// a write that a killed agent left open.
    PageWriter(PageMapping page, const Counter& counter, const BootId& boot_id);

    /// `update` must be valid.
    void publish(Block block, const meshclock_update& update) { write_formula(block, &update); }
    void set_in_module(Block block, bool fed);
    void set_marks(const PageMarks& marks);
    /// Leaves no block with a time.
    void withdraw();
    /// Makes this page tell the same time as the other.
    void copy(const PageWriter& other);

    /// Whether readers find what was last written.
    [[nodiscard]] bool is_intact() const;
    /// Writes it all again, to a new mapping of the same file.
    void restore(PageMapping page);

    [[nodiscard]] const meshclock_formula& formula(Block block) const {
        return copy_of(block).formula;
    }
    [[nodiscard]] bool in_module(Block block) const { return copy_of(block).in_module; }
    [[nodiscard]] const PageMarks& marks() const { return marks_; }

private:
    struct Copy {
        std::uint32_t sequence = 0;
        meshclock_formula formula{};
        bool in_module = false;
    };

    [[nodiscard]] const Copy& copy_of(Block block) const {
        return copies_[static_cast<std::size_t>(block)];
    }
    Copy& copy_of(Block block) { return copies_[static_cast<std::size_t>(block)]; }
    [[nodiscard]] meshclock_page& shared(Block block) const;

    /// Of `update`, or without one the formula in force.
    void write_formula(Block block, const meshclock_update* update);
    void write_all();

    PageMapping page_;
    const Counter* counter_;
    BootId boot_id_;
    PageMarks marks_;
    std::array<Copy, kBlocks.size()> copies_{};
};

/// The update that takes a block's time away.
meshclock_update no_time(meshclock_counter counter, Block block = Block::utc);

}  // namespace meshclock
