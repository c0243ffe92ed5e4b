// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/pages.hpp"

#include <meshclock/device.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <tuple>

#include "daemon/log.hpp"
#include "host/clock/module_absence.hpp"
#include "host/clock/raw_copy.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

constexpr double kRetrySeconds = 2;

}  // namespace

Pages::Pages(const Settings& settings, const Counter& counter)
    : counter_(counter),
      watch_(counter),
      first_raw_(counter.first_pair()),
      file_(settings.run_dir, counter),
      next_try_(counter.read()) {
    if (counter.kind() == MESHCLOCK_COUNTER_CNTVCT) {
        feeds_.insert(feeds_.begin(), {Block::cntvct});
    }
    mend_file();
    if (settings.module == ModuleUse::off) {
        module_obstacle_ = "the setting `module` is \"off\"";
    } else {
        open_module(settings.module == ModuleUse::required);
    }
    const auto has_lost_time = [this](const Feed& feed) {
        return module_ && file_.in_module(feed.block) &&
               file_.formula(feed.block).status != MESHCLOCK_UNSYNCHRONIZED &&
               formula_in(feed.block).status == MESHCLOCK_UNSYNCHRONIZED;
    };
    if (std::ranges::any_of(feeds_, has_lost_time)) {
        // The module may have seen a suspend while no agent ran.
        file_.withdraw();
    }
    for (const Feed& feed : feeds_) {
        file_.set_in_module(feed.block, module_ && file_.in_module(feed.block));
    }
    if (follow_marker()) {
        log_warning("the machine has been migrated since an earlier agent published its clock");
    }
}

/// Returns whether the machine has been migrated. The time has then been withdrawn.
bool Pages::follow_marker() {
    const PageMarks old = file_.marks();
    const std::optional<std::uint64_t> marker = vmclock_.marker();
    if (marker == old.disruption_marker) {
        return false;
    }
    const bool migrated = marker && old.disruption_marker;
    if (migrated) {
        withdraw();
    }
    file_.set_marks({old.utc, marker});
    return migrated;
}

void Pages::mend_file() {
    vmclock_.look_for_device();
    try {
        const PageFile::Found found = file_.mend();
        if (std::exchange(awaits_file_, false)) {
            log_info("the clock can now be read in " + file_.path());
        } else if (found == PageFile::Found::damaged) {
            log_warning(file_.path() + " was truncated or overwritten, and has been restored");
        } else if (found == PageFile::Found::removed) {
            log_warning(file_.path() +
                        " was removed, and has been made again; programs that opened the old one "
                        "have the time until this agent stops, and must then open the clock again");
        }
    } catch (const SystemError& error) {
        if (!std::exchange(awaits_file_, true)) {
            log_warning(std::string{error.what()} +
                        "; applications cannot read the clock until that is put right");
        }
    }
}

void Pages::open_module(bool required) {
    try {
        module_.emplace();
    } catch (const SystemError& error) {
        const bool absent = error.code() == ENOENT || error.code() == ENODEV;
        if (absent && awaits_module_) {
            return;
        }
        std::string obstacle = error.what();
        if (absent) {
            const ModuleAbsence why = explain_module_absence();
            obstacle = "cannot feed " MESHCLOCK_DEVICE ": " + why.cause + "; " + why.cure;
        }
        if (required) {
            throw std::runtime_error(obstacle);
        }
        // One that another agent feeds is left to it, even while that agent restarts.
        awaits_module_ = absent || error.code() == EPROTO;
        if (std::exchange(module_obstacle_, obstacle) != obstacle) {
            log_fallback("publishing to a file, not the module", obstacle);
        }
        return;
    }
    module_obstacle_.clear();
    if (std::exchange(awaits_module_, false)) {
        for (Feed& feed : feeds_) {
            feed.has_time = catch_module_up(feed);
            file_.set_in_module(feed.block, feed.has_time);
        }
        log_info("the module has been loaded; feeding it");
    }
}

/// Steps it to where the clock is now, which may be part of the way through a slew. Returns whether
/// it now has this clock's time.
bool Pages::catch_module_up(const Feed& feed) const {
    const meshclock_formula& current = file_.formula(feed.block);
    if (!feed.latest || feed.latest->fleet_id != current.fleet_id ||
        current.status == MESHCLOCK_UNSYNCHRONIZED || current.counter != feed.latest->counter) {
        return false;
    }
    meshclock_update here = *feed.latest;
    here.flags |= MESHCLOCK_UPDATE_STEP;
    here.anchor = meshclock_read_counter(here.counter);
    here.time_ns = meshclock_time_at(&current, here.anchor);
    here.earliest_ns = meshclock_earliest_at(&current, here.anchor, here.time_ns);
    here.latest_ns = meshclock_latest_at(&current, here.anchor, here.time_ns);
    here.fresh_cycles -= std::min(here.fresh_cycles, here.anchor - feed.latest->anchor);
    meshclock_update onward = *feed.latest;
    onward.flags &= ~MESHCLOCK_UPDATE_STEP;
    try {
        module_->publish(here);
        module_->publish(onward);
        return true;
    } catch (const SystemError&) {
        return false;  // The module takes no update that is hours old. The next one will do.
    }
}

void Pages::publish(Block block, const meshclock_update& update) {
    if (block != Block::utc) {
        return publish_block(block, update);
    }
    const Block home = update.counter == MESHCLOCK_COUNTER_CNTVCT ? Block::cntvct : Block::utc;
    publish_block(home, update);
    if (home != Block::utc) {
        publish_block(Block::utc, on_monotonic_raw(update, first_raw_,
                                                   counter_.pair_with(CLOCK_MONOTONIC_RAW)));
    }
    if (file_.marks().utc != home) {
        file_.set_marks({home, file_.marks().disruption_marker});
    }
}

void Pages::publish_block(Block block, const meshclock_update& update) {
    const auto feed = std::ranges::find(feeds_, block, &Feed::block);
    const bool to_module = module_ && feed != feeds_.end();
    if (feed != feeds_.end()) {
        feed->latest = update;
    }
    if (to_module && !file_.in_module(block)) {
        // Whatever it holds is not this clock's past.
        std::ignore = catch_module_up(*feed);
    }
    try {
        file_.publish(block, update);
        file_refused_ = false;
    } catch (const SystemError& error) {
        if (!std::exchange(file_refused_, true)) {
            log_warning(error.what());
        }
    }
    if (to_module) {
        publish_to_module(*feed, update);
    }
}

/// Readers are sent to the module only while it has the latest update, or has withdrawn the time by
/// itself: it then knows of a suspend that the file does not show yet.
void Pages::publish_to_module(Feed& feed, const meshclock_update& update) {
    const bool has_time = update.status != MESHCLOCK_UNSYNCHRONIZED;
    try {
        module_->publish(update);
    } catch (const SystemError& error) {
        if (error.code() != ESTALE) {
            file_.set_in_module(feed.block, false);
            feed.has_time = feed.has_time && has_time;
            if ((has_time || feed.block == Block::utc) && !std::exchange(feed.refused, true)) {
                log_warning(std::string{error.what()} +
                            (feed.block == Block::utc
                                 ? "; applications read the page file until it takes an update, "
                                   "and its PTP clock runs on uncorrected"
                                 : "; applications read that time from the page file; load the "
                                   "module that was built with this agent"));
            }
            return;
        }
    }
    feed.refused = false;
    feed.has_time = has_time;
    file_.set_in_module(feed.block, true);
}

meshclock_formula Pages::formula(Block block) const {
    return formula_in(block == Block::utc ? file_.marks().utc : block);
}

meshclock_formula Pages::current_formula(Block block) const {
    const meshclock_formula found = formula(block);
    return found.counter == counter_.kind() &&
                   meshclock_holds_at(&found, counter_.read().count) != 0
               ? found
               : meshclock_formula{};
}

meshclock_formula Pages::formula_in(Block block) const {
    return module_ && file_.in_module(block) ? module_->formula(offset_of(block))
                                             : file_.formula(block);
}

Pages::CounterState Pages::turn(bool descriptor_ready) {
    std::optional<std::string> cause =
        follow_marker() ? "the machine has been migrated" : watch_.check(descriptor_ready);
    if (!cause && module_has_withdrawn()) {
        cause = "the module has seen a suspend, a migration or an unstable TSC";
    }
    if (!cause) {
        look_for_module();
        return CounterState::sound;
    }
    withdraw();
    first_raw_ = counter_.pair_with(CLOCK_MONOTONIC_RAW);
    const std::optional<std::string> lasting = watch_.recover();
    log_warning("starting afresh: " + lasting.value_or(*cause));
    next_try_ = counter_.read();
    return lasting ? CounterState::lost : CounterState::interrupted;
}

bool Pages::module_has_withdrawn() const {
    return std::ranges::any_of(feeds_, [this](const Feed& feed) {
        return feed.has_time &&
               module_->formula(offset_of(feed.block)).status == MESHCLOCK_UNSYNCHRONIZED;
    });
}

void Pages::withdraw() {
    for (Feed& feed : feeds_) {
        feed.latest.reset();
    }
    file_.withdraw();
    if (!module_) {
        return;
    }
    try {
        module_->start_afresh();
    } catch (const SystemError& error) {
        log_warning(error.what());
    }
    for (Feed& feed : feeds_) {
        publish_to_module(feed, no_time(counter_.kind(), feed.block));
    }
}

void Pages::look_for_module() {
    if (!awaits_module_ || counter_.read() < next_try_) {
        return;
    }
    next_try_ = counter_.nominal_period().after(counter_.read(), kRetrySeconds);
    // Looking costs far less than the exception of a failed try.
    if (exists(MESHCLOCK_DEVICE)) {
        open_module(false);
    }
}

void Pages::describe(AgentStatus& status) const {
    status.ptp_index = module_ ? module_->ptp_index() : -1;
    StatusField& obstacle = status.fields.emplace_back(StatusField{"module_obstacle", {}});
    if (!module_) {
        obstacle.value = module_obstacle_;
    }
}

}  // namespace meshclock
