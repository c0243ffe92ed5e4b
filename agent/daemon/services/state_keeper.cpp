// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/state_keeper.hpp"

#include <fmt/format.h>

#include "daemon/lasting_fault.hpp"
#include "daemon/log.hpp"
#include "daemon/services/state_format.hpp"
#include "host/process/background_job.hpp"
#include "host/process/descriptor.hpp"
#include "host/process/run_folder.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

constexpr double kSaveSeconds = 3600;
// How often it looks whether the rate is known well enough yet.
constexpr double kLookSeconds = 0.5;

std::string path_in(const Settings& settings) {
    return settings.state_dir + "/state";
}

/// Empty if there is none.
std::optional<std::string> read_state(const std::string& path) {
    try {
        return read_file_start(path, kMaxStateBytes + 1);
    } catch (const SystemError& error) {
        if (error.code() == ENOENT) {
            return std::nullopt;
        }
        throw;
    }
}

void set_aside(const std::string& path, std::string_view cause) {
    const std::string aside = path + ".bad";
    const bool moved = std::rename(path.c_str(), aside.c_str()) == 0;
    log_warning(fmt::format("starting without {}: {}; it {}", path, cause,
                            moved ? "is now " + aside : "could not be set aside"));
}

/// A file that may be of a later version is left alone. Throws SystemError.
void save(const std::string& path, const std::string& text) {
    if (!is_later_state(read_state(path).value_or(""))) {
        replace_file(path, text, 0644);
    }
}

class StateKeeper final : public Service {
public:
    explicit StateKeeper(const Agent& agent) : agent_(agent), path_(path_in(agent.settings)) {
        // A rate that was measured for long should not give way to the first rough one.
        put_off(agent.counter.read(), agent.settings.node.warm_start ? kSaveSeconds : 0);
    }

    /// It needs no deadline of its own: the loop turns about once a second.
    void turn(std::span<const pollfd> /*descriptors*/, Cycles now) override {
        fault_.note(writer_.poll());
        if (!writer_.is_busy() && now >= due_) {
            put_off(now, start_saving() ? kSaveSeconds : kLookSeconds);
        }
    }

    void on_counter_reset(Cycles now) override { put_off(now, kSaveSeconds); }

    void on_stop() override {
        fault_.note(writer_.wait());
        start_saving();
        fault_.note(writer_.wait());
    }

private:
    void put_off(Cycles now, double seconds) {
        due_ = agent_.counter.nominal_period().after(now, seconds);
    }

    [[nodiscard]] std::optional<std::string> current_text() const {
        const meshclock_formula& formula = agent_.node.formula();
        const auto rate = warm_start_of(formula, agent_.settings.node.max_drift);
        const Timestamp time = from_unix_ns(formula.earliest_ns);
        return rate ? std::optional{format_state({agent_.counter.kind(), *rate, time})}
                    : std::nullopt;
    }

    /// Returns whether there is anything to save. A busy disk can hold fsync() for seconds.
    bool start_saving() {
        const std::optional<std::string> text = current_text();
        if (text) {
            writer_.start([path = path_, text] { save(path, *text); });
        }
        return text.has_value();
    }

    const Agent& agent_;
    const std::string path_;
    Cycles due_;
    LastingFault fault_{"the counter's rate goes unsaved until that is put right",
                        "writing " + path_ + " again"};
    BackgroundJob writer_;
};

}  // namespace

void load_state(Settings& settings, const Counter& counter) {
    const std::string path = path_in(settings);
    try {
        const std::optional<std::string> text = read_state(path);
        if (!text) {
            return;
        }
        if (is_later_state(*text)) {
            log_warning(path + " is from a later version, and is neither used nor replaced; " +
                        "upgrade meshclock, or delete it");
            return;
        }
        const SavedState state = parse_state(*text);
        settings.node.policy.floor = state.time.value_or(Timestamp{});
        if (state.counter != counter.kind() || !fits(state.rate, counter.nominal_period())) {
            log_info("starting without " + path + ": it is of another counter");
            return;
        }
        log_info(
            fmt::format("warm start: the counter ran fast by {:+.3f} ppm",
                        (counter.nominal_period().seconds / state.rate.period.seconds - 1) * 1e6));
        settings.node.warm_start = state.rate;
    } catch (const std::invalid_argument& error) {
        set_aside(path, error.what());
    } catch (const SystemError&) {
        // Saving meets the same error, and reports it.
    }
}

std::unique_ptr<Service> start_state_keeper(const Agent& agent) {
    const std::string& folder = agent.settings.state_dir;
    // An agent that is only being tried out should leave nothing in /var/lib.
    if (!agent.settings.origins.contains("state_dir") && !exists(folder)) {
        log_fallback("keeping no state file",
                     "there is no " + folder + "; create it, or name a folder with --state-dir");
        return nullptr;
    }
    if (const int error = create_folder(folder)) {
        log_warning(SystemError(error, "create " + folder, "no state file is kept").what());
        return nullptr;
    }
    return std::make_unique<StateKeeper>(agent);
}

}  // namespace meshclock
