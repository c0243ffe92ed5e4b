// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/page_writer.hpp"

#include <meshclock/formula.h>

#include <algorithm>

#include "host/clock/unbroken_run.hpp"

namespace meshclock {
namespace {

// Well under MESHCLOCK_MAX_SPINS. It catches what the kernel cannot see: a paused virtual CPU.
constexpr double kLongestWrite = 10e-6;
// Under a debugger or an emulator, no write may be quick enough.
constexpr int kMaxWriteTries = 100;

std::uint32_t slot_in_force(std::uint32_t sequence) {
    return (sequence >> 1U) & 1U;
}

bool has_header(const meshclock_page& page, const PageWriter::BootId& boot_id) {
    return page.magic == MESHCLOCK_PAGE_MAGIC && page.version == MESHCLOCK_PAGE_VERSION &&
           page.ptp_index == -1 && std::ranges::equal(page.boot_id, boot_id);
}

}  // namespace

PageWriter::PageWriter(PageMapping page, const Counter& counter, const BootId& boot_id)
    : page_(std::move(page)), counter_(&counter), boot_id_(boot_id) {
    const BusErrorGuard guard{page_};
    sequence_ = page_->sequence;
    if (has_header(*page_, boot_id_)) {
        formula_ = page_->slots[slot_in_force(sequence_)];
        in_module_ = page_->in_module != 0;
    }
    write_all();
}

void PageWriter::publish(const meshclock_update& update) {
    write_formula(&update);
}

void PageWriter::set_in_module(bool fed) {
    const BusErrorGuard guard{page_};
    in_module_ = fed;
    __atomic_store_n(&page_->in_module, fed ? 1 : 0, __ATOMIC_RELEASE);
}

void PageWriter::copy(const PageWriter& other) {
    formula_ = other.formula_;
    in_module_ = other.in_module_;
    write_all();
}

bool PageWriter::is_intact() const {
    const BusErrorGuard guard{page_};
    return has_header(*page_, boot_id_) && page_->sequence == sequence_ &&
           page_->in_module == (in_module_ ? 1 : 0) &&
           std::memcmp(&page_->slots[slot_in_force(sequence_)], &formula_, sizeof formula_) == 0;
}

void PageWriter::restore(PageMapping page) {
    page_ = std::move(page);
    write_all();
}

// The formula goes first: another boot's must be gone before the page has this boot's id.
void PageWriter::write_all() {
    write_formula(nullptr);
    set_in_module(in_module_);
    const BusErrorGuard guard{page_};
    __atomic_thread_fence(__ATOMIC_RELEASE);
    std::ranges::copy(boot_id_, page_->boot_id);
    page_->ptp_index = -1;
    page_->version = MESHCLOCK_PAGE_VERSION;
    __atomic_store_n(&page_->magic, MESHCLOCK_PAGE_MAGIC, __ATOMIC_RELEASE);
    write_formula(nullptr);  // So that a reader which saw half of the header reads again.
}

// A write that was held up starts again: readers may have stopped waiting for it.
void PageWriter::write_formula(const meshclock_update* update) {
    const BusErrorGuard guard{page_};
    meshclock_formula next = formula_;
    std::uint32_t odd = sequence_ | 1U;
    for (int tries = 1;; ++tries, odd += 4) {
        const UnbrokenRun run;
        const Cycles start = counter_->read();
        __atomic_store_n(&page_->sequence, odd, __ATOMIC_RELAXED);
        // A full fence: readers must see the odd value before the counter is read.
        __atomic_thread_fence(__ATOMIC_SEQ_CST);
        if (update != nullptr) {
            meshclock_formula_next(&next, &formula_, update, counter_->read().count);
        }
        page_->slots[slot_in_force(odd + 1)] = next;
        if (tries == kMaxWriteTries) {
            __atomic_store_n(&page_->sequence, odd + 1, __ATOMIC_RELEASE);
            break;
        }
        if (counter_->nominal_period().between(start, counter_->read()) < kLongestWrite &&
            run.end_with_store(page_->sequence, odd + 1)) {
            break;
        }
    }
    sequence_ = odd + 1;
    formula_ = next;
}

}  // namespace meshclock
