// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/pages.hpp"

#include <meshclock/device.h>
#include <meshclock/formula.h>

#include "daemon/log.hpp"
#include "host/clock/module_absence.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

constexpr double kRetrySeconds = 2;

meshclock_update no_time(meshclock_counter counter) {
    meshclock_update update{};
    update.version = MESHCLOCK_PAGE_VERSION;
    update.counter = counter;
    return update;
}

}  // namespace

Pages::Pages(const Settings& settings, const Counter& counter)
    : run_dir_(settings.run_dir), counter_(counter), watch_(counter), next_try_(counter.read()) {
    open_file();
    if (settings.module == ModuleUse::off) {
        module_obstacle_ = "the setting `module` is \"off\"";
    } else {
        open_module(settings.module == ModuleUse::required);
    }
    const bool shared = module_ && file_->page().in_module != 0;
    if (shared && module_->formula().status == MESHCLOCK_UNSYNCHRONIZED) {
        // It may have seen a suspend while no agent ran.
        file_->publish(no_time(counter_.kind()));
    }
    file_->set_in_module(shared);
}

void Pages::open_file() {
    try {
        std::unique_ptr<Publisher> file = Publisher::to_file(run_dir_, counter_);
        if (std::exchange(awaits_file_, false)) {
            catch_up(*file);
            file->set_in_module(file_->page().in_module != 0);
            log_info("the clock can now be read in " + run_dir_);
        }
        file_ = std::move(file);
    } catch (const SystemError& error) {
        if (!std::exchange(awaits_file_, true)) {
            file_ = Publisher::to_memory(counter_);
            log_warning(std::string{error.what()} +
                        "; applications cannot read the clock until that is put right");
        }
    }
}

void Pages::open_module(bool required) {
    try {
        module_ = Publisher::to_module();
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
        catch_up(*module_);
        module_has_time_ = module_->formula().status != MESHCLOCK_UNSYNCHRONIZED;
        file_->set_in_module(module_has_time_);
        log_info("the module has been loaded; feeding it");
    }
}

/// Steps it to where the clock is now, which may be part of the way through a slew.
void Pages::catch_up(Publisher& newcomer) const {
    const meshclock_formula current = file_->formula();
    if (!latest_ || current.status == MESHCLOCK_UNSYNCHRONIZED ||
        current.counter != counter_.kind()) {
        return;
    }
    meshclock_update here = *latest_;
    here.flags |= MESHCLOCK_UPDATE_STEP;
    here.anchor = counter_.read().count;
    here.time_ns = meshclock_time_at(&current, here.anchor);
    here.earliest_ns = meshclock_earliest_at(&current, here.anchor, here.time_ns);
    here.latest_ns = meshclock_latest_at(&current, here.anchor, here.time_ns);
    here.fresh_cycles -= std::min(here.fresh_cycles, here.anchor - latest_->anchor);
    meshclock_update onward = *latest_;
    onward.flags &= ~MESHCLOCK_UPDATE_STEP;
    try {
        newcomer.publish(here);
        newcomer.publish(onward);
    } catch (const SystemError&) {
        // The module takes no update that is hours old. The next one will do.
    }
}

void Pages::publish(const meshclock_update& update) {
    latest_ = update;
    if (module_ && file_->page().in_module == 0) {
        // Whatever it holds is not this clock's past.
        catch_up(*module_);
    }
    publish_to(*file_, update);
    if (module_) {
        publish_to(*module_, update);
        file_->set_in_module(true);
    }
}

void Pages::publish_to(Publisher& page, const meshclock_update& update) {
    bool offered = true;
    try {
        page.publish(update);
        failing_ = failing_ == &page ? nullptr : failing_;
    } catch (const SystemError& error) {
        offered = error.code() == ESTALE;
        if (!offered && std::exchange(failing_, &page) == nullptr) {
            log_warning(error.what());
        }
    }
    if (offered && &page == module_.get()) {
        module_has_time_ = update.status != MESHCLOCK_UNSYNCHRONIZED;
    }
}

meshclock_formula Pages::formula() const {
    return (module_ && file_->page().in_module != 0 ? module_ : file_)->formula();
}

Pages::CounterState Pages::turn(bool descriptor_ready) {
    std::optional<std::string> cause = watch_.check(descriptor_ready);
    if (!cause && module_has_withdrawn()) {
        cause = "the module has seen a suspend, or an unstable TSC";
    }
    if (!cause) {
        try_again();
        return CounterState::sound;
    }
    withdraw();
    const std::optional<std::string> lasting = watch_.recover();
    log_warning("starting afresh: " + lasting.value_or(*cause));
    next_try_ = counter_.read();
    return lasting ? CounterState::lost : CounterState::interrupted;
}

bool Pages::module_has_withdrawn() const {
    return module_has_time_ && module_->formula().status == MESHCLOCK_UNSYNCHRONIZED;
}

void Pages::withdraw() {
    latest_.reset();
    file_->publish(no_time(counter_.kind()));
    if (!module_) {
        return;
    }
    try {
        module_->start_afresh();
    } catch (const SystemError& error) {
        log_warning(error.what());
    }
    publish_to(*module_, no_time(counter_.kind()));
}

void Pages::try_again() {
    if (!(awaits_file_ || awaits_module_) || counter_.read() < next_try_) {
        return;
    }
    next_try_ = counter_.nominal_period().after(counter_.read(), kRetrySeconds);
    if (awaits_file_) {
        open_file();
    }
    // Looking costs far less than the exception of a failed try.
    if (awaits_module_ && exists(MESHCLOCK_DEVICE)) {
        open_module(false);
    }
}

void Pages::describe(AgentStatus& status) const {
    status.ptp_index = module_ ? module_->page().ptp_index : -1;
    StatusField& obstacle = status.fields.emplace_back(StatusField{"module_obstacle", {}});
    if (!module_) {
        obstacle.value = module_obstacle_;
    }
}

}  // namespace meshclock
