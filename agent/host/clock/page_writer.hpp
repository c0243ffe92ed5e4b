// SPDX-License-Identifier: MIT OR GPL-2.0
// The writer's side of the page's protocol, which page.h describes.
#pragma once

#include <array>
#include <cstdint>

#include "host/clock/counter.hpp"
#include "host/clock/page_mapping.hpp"

namespace meshclock {

/// It keeps its own copy of all that it has written, since other programs can spoil the page.
class PageWriter {
public:
    using BootId = std::array<std::uint8_t, sizeof meshclock_page::boot_id>;

    /// Keeps what a page of this version and of this boot holds, and clears any other. It also ends
    /// a write that a killed agent left open.
    PageWriter(PageMapping page, const Counter& counter, const BootId& boot_id);

    /// `update` must be valid.
    void publish(const meshclock_update& update);
    void set_in_module(bool fed);
    /// Makes this page tell the same time as the other.
    void copy(const PageWriter& other);

    /// Whether readers find what was last written.
    [[nodiscard]] bool is_intact() const;
    /// Writes it all again, to a new mapping of the same file.
    void restore(PageMapping page);

    [[nodiscard]] const meshclock_formula& formula() const { return formula_; }
    [[nodiscard]] bool in_module() const { return in_module_; }

private:
    /// Of `update`, or without one the formula in force.
    void write_formula(const meshclock_update* update);
    void write_all();

    PageMapping page_;
    const Counter* counter_;
    BootId boot_id_;
    std::uint32_t sequence_ = 0;
    meshclock_formula formula_{};
    bool in_module_ = false;
};

}  // namespace meshclock
