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

PageMarks marks_in(const meshclock_page& page) {
    return {(page.flags & MESHCLOCK_PAGE_CNTVCT) != 0 ? Block::cntvct : Block::utc,
            (page.flags & MESHCLOCK_PAGE_VMCLOCK) != 0
                ? std::optional<std::uint64_t>{page.disruption_marker}
                : std::nullopt};
}

}  // namespace

meshclock_update no_time(meshclock_counter counter, Block block) {
    meshclock_update update{};
    update.version = MESHCLOCK_PAGE_VERSION;
    update.flags = block == Block::utc || block == Block::cntvct ? 0 : MESHCLOCK_UPDATE_FLEET;
    update.counter = block == Block::utc && counter == MESHCLOCK_COUNTER_CNTVCT
                         ? MESHCLOCK_COUNTER_MONOTONIC_RAW
                         : counter;
    return update;
}

PageWriter::PageWriter(PageMapping page, const Counter& counter, const BootId& boot_id)
    : page_(std::move(page)), counter_(&counter), boot_id_(boot_id) {
    const BusErrorGuard guard{page_};
    for (const Block block : kBlocks) {
        const meshclock_page& found = shared(block);
        Copy& own = copy_of(block);
        own.sequence = found.sequence;
        if (has_header(found, boot_id_)) {
            own.formula = found.slots[slot_in_force(own.sequence)];
            own.in_module = found.in_module != 0;
        }
    }
    if (has_header(shared(Block::utc), boot_id_)) {
        marks_ = marks_in(shared(Block::utc));
    }
    write_all();
}

meshclock_page& PageWriter::shared(Block block) const {
    return *reinterpret_cast<meshclock_page*>(reinterpret_cast<char*>(page_.get()) +
                                              offset_of(block));
}

void PageWriter::set_in_module(Block block, bool fed) {
    const BusErrorGuard guard{page_};
    copy_of(block).in_module = fed;
    __atomic_store_n(&shared(block).in_module, fed ? 1 : 0, __ATOMIC_RELEASE);
}

void PageWriter::set_marks(const PageMarks& marks) {
    const BusErrorGuard guard{page_};
    marks_ = marks;
    const std::uint32_t flags = (marks.utc == Block::cntvct ? MESHCLOCK_PAGE_CNTVCT : 0) |
                                (marks.disruption_marker ? MESHCLOCK_PAGE_VMCLOCK : 0);
    for (const Block block : kBlocks) {
        __atomic_store_n(&shared(block).disruption_marker, marks.disruption_marker.value_or(0),
                         __ATOMIC_RELEASE);
        __atomic_store_n(&shared(block).flags, flags, __ATOMIC_RELEASE);
    }
}

void PageWriter::withdraw() {
    for (const Block block : kBlocks) {
        publish(block, no_time(counter_->kind(), block));
    }
}

void PageWriter::copy(const PageWriter& other) {
    for (const Block block : kBlocks) {
        copy_of(block) = {copy_of(block).sequence, other.formula(block), other.in_module(block)};
    }
    marks_ = other.marks_;
    write_all();
}

bool PageWriter::is_intact() const {
    const BusErrorGuard guard{page_};
    return std::ranges::all_of(kBlocks, [this](Block block) {
        const meshclock_page& found = shared(block);
        const Copy& own = copy_of(block);
        return has_header(found, boot_id_) && found.sequence == own.sequence &&
               marks_in(found) == marks_ && found.in_module == (own.in_module ? 1 : 0) &&
               std::memcmp(&found.slots[slot_in_force(own.sequence)], &own.formula,
                           sizeof own.formula) == 0;
    });
}

void PageWriter::restore(PageMapping page) {
    page_ = std::move(page);
    write_all();
}

// The formula goes first: another boot's must be gone before the page has this boot's id.
void PageWriter::write_all() {
    const BusErrorGuard guard{page_};
    for (const Block block : kBlocks) {
        meshclock_page& page = shared(block);
        write_formula(block, nullptr);
        set_in_module(block, in_module(block));
        __atomic_thread_fence(__ATOMIC_RELEASE);
        std::ranges::copy(boot_id_, page.boot_id);
        page.ptp_index = -1;
        page.version = MESHCLOCK_PAGE_VERSION;
        __atomic_store_n(&page.magic, MESHCLOCK_PAGE_MAGIC, __ATOMIC_RELEASE);
        write_formula(block,
                      nullptr);  // So that a reader which saw half of the header reads again.
    }
    set_marks(marks_);
}

// A write that was held up starts again: readers may have stopped waiting for it.
void PageWriter::write_formula(Block block, const meshclock_update* update) {
    const BusErrorGuard guard{page_};
    meshclock_page& page = shared(block);
    Copy& own = copy_of(block);
    meshclock_formula next = own.formula;
    std::uint32_t odd = own.sequence | 1U;
    for (int tries = 1;; ++tries, odd += 4) {
        const UnbrokenRun run;
        const Cycles start = counter_->read();
        __atomic_store_n(&page.sequence, odd, __ATOMIC_RELAXED);
        // A full fence: readers must see the odd value before the counter is read.
        __atomic_thread_fence(__ATOMIC_SEQ_CST);
        if (update != nullptr) {
            meshclock_formula_next(&next, &own.formula, update, counter_->read().count);
        }
        page.slots[slot_in_force(odd + 1)] = next;
        if (tries == kMaxWriteTries) {
            __atomic_store_n(&page.sequence, odd + 1, __ATOMIC_RELEASE);
            break;
        }
        if (counter_->nominal_period().between(start, counter_->read()) < kLongestWrite &&
            run.end_with_store(page.sequence, odd + 1)) {
            break;
        }
    }
    own.sequence = odd + 1;
    own.formula = next;
}

}  // namespace meshclock
