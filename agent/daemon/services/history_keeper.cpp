// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/history_keeper.hpp"

#include <fmt/format.h>

#include "daemon/lasting_fault.hpp"
#include "daemon/log.hpp"
#include "history/recorder.hpp"
#include "history/store.hpp"
#include "host/process/background_job.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

using history::Entry;

// With the span that is still open, a crash loses at most 40 s.
constexpr double kWriteSeconds = 30;
constexpr double kTidySeconds = 3600;
constexpr double kLookSeconds = 0.5;
// What waits in memory for a full disk: about 6 hours, in 1 MB.
constexpr std::size_t kMostWaiting = 2048;

class HistoryKeeper final : public Service {
public:
    explicit HistoryKeeper(const Agent& agent)
        : agent_(agent),
          folder_(agent.settings.state_dir + '/' + history::kFolder),
          utc_(agent.pages.current_formula()),
          fleet_(agent.pages.current_formula(Block::fleet)),
          seen_(agent.counter.pair_with(CLOCK_REALTIME)),
          recorder_(sighting()) {
        recorder_.note("start", "meshclockd " MESHCLOCK_VERSION " started");
        schedule(seen_.after);
    }

    /// It needs no deadline of its own: the loop turns about once a second.
    void turn(std::span<const pollfd> /*descriptors*/, Cycles now) override {
        if (now < next_look_) {
            return;
        }
        next_look_ = after(now, kLookSeconds);
        observe();
        note_sources(now);
        fault_.note(writer_.poll());
        if (now >= next_write_ && !writer_.is_busy()) {
            next_write_ = after(now, kWriteSeconds);
            start_writing(now);
        }
        drop_oldest(recorder_.finished);
    }

    void on_clock_changed() override { observe(); }

    void before_adjustment(const Adjustment& adjustment) override {
        if (adjustment.step) {
            on_event("step", fmt::format("stepped the system clock by {:+.6f} s",
                                         to_seconds(*adjustment.step)));
        }
    }

    void on_event(std::string_view kind, const std::string& text) override {
        observe();
        recorder_.note(std::string{kind}, text);
    }

    /// Nothing is known of the time since the last sighting, which is left as a gap.
    void on_counter_reset(Cycles now) override {
        utc_ = fleet_ = {};
        seen_ = agent_.counter.pair_with(CLOCK_REALTIME);
        recorder_.observe(Duration::max(), sighting(), sighting());
        recorder_.note("reset",
                       "the counter was interrupted, as by a suspend, a pause or a migration");
        schedule(now);
    }

    void on_stop() override {
        on_event("stop", "meshclockd stopped");
        recorder_.close();
        fault_.note(writer_.wait());
        start_writing(seen_.after);
        fault_.note(writer_.wait());
    }

    void describe(AgentStatus& status) const override {
        status.fields.push_back({"history_dir", folder_});
        if (!fault_.cause().empty()) {
            status.problems.push_back({"history_unwritten", "agent", Level::warning, fault_.cause(),
                                       "make room on that disk, or let the agent write there"});
        }
    }

private:
    [[nodiscard]] Cycles after(Cycles now, double seconds) const {
        return agent_.counter.nominal_period().after(now, seconds);
    }

    /// The first write comes soon, so that a new agent has a history to show.
    void schedule(Cycles now) {
        next_look_ = next_tidy_ = now;
        next_write_ = after(now, to_seconds(history::Recorder::kStep) + 1);
    }

    [[nodiscard]] history::Sighting sighting() const {
        const Cycles now = seen_.middle();
        return {seen_.time, meshclock_status_at(&utc_, now.count),
                from_unix_ns(meshclock_time_at(&utc_, now.count)), bound_at(utc_, now),
                fleet_.status != MESHCLOCK_UNSYNCHRONIZED ? std::optional{bound_at(fleet_, now)}
                                                          : std::nullopt};
    }

    /// The old formulas are read last, since a bound is at its widest just before an update.
    void observe() {
        const ClockPair before = std::exchange(seen_, agent_.counter.pair_with(CLOCK_REALTIME));
        const history::Sighting end = sighting();
        utc_ = agent_.pages.current_formula();
        fleet_ = agent_.pages.current_formula(Block::fleet);
        recorder_.observe(
            from_seconds(agent_.counter.nominal_period().between(before.middle(), seen_.middle())),
            end, sighting());
    }

    void note_sources(Cycles now) {
        std::vector<std::string> names;
        history::Chain chain{agent_.node.provenance(now).value_or(Provenance{}).stratum, utc_.hops};
        for (const Source& source : agent_.node.sources()) {
            if (source.weight > 0) {
                names.push_back(source.name());
            }
            if (source.leads) {
                const SourceReport report = source.report(now, std::nullopt);
                const std::string address = report.address ? format_endpoint(*report.address) : "";
                chain.leader = address.empty() || address.starts_with(report.name)
                                   ? report.name
                                   : report.name + " (" + address + ')';
                chain.reference = report.reply ? format_reference_id(report.reply->reference_id,
                                                                     report.reply->stratum)
                                               : "";
            }
        }
        recorder_.set_sources(names, std::move(chain));
    }

    static void drop_oldest(std::vector<Entry>& entries) {
        if (entries.size() > kMostWaiting) {
            entries.erase(entries.begin(), entries.end() - kMostWaiting);
        }
    }

    void start_writing(Cycles now) {
        std::ranges::move(std::exchange(recorder_.finished, {}), std::back_inserter(unwritten_));
        drop_oldest(unwritten_);
        const bool tidies = now >= next_tidy_;
        next_tidy_ = tidies ? after(now, kTidySeconds) : next_tidy_;
        writer_.start([this, tidies, days = agent_.settings.monitor.history_days] {
            history::append(folder_, unwritten_);
            if (tidies) {
                history::tidy(folder_, days);
            }
        });
    }

    const Agent& agent_;
    const std::string folder_;
    meshclock_formula utc_;  ///< These three are of the last sighting.
    meshclock_formula fleet_;
    ClockPair seen_;
    history::Recorder recorder_;
    Cycles next_look_;
    Cycles next_write_;
    Cycles next_tidy_;
    LastingFault fault_{"the history waits in memory", "writing the history again"};
    std::vector<Entry> unwritten_;  ///< The writer's, while it is busy.
    BackgroundJob writer_;
};

}  // namespace

std::unique_ptr<Service> start_history(const Agent& agent) {
    const Settings& settings = agent.settings;
    return settings.monitor.history_days > 0 && exists(settings.state_dir)
               ? std::make_unique<HistoryKeeper>(agent)
               : nullptr;
}

}  // namespace meshclock
