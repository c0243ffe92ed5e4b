// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/leap_service.hpp"

#include <cstdlib>
#include <utility>

#include "daemon/log.hpp"
#include "host/clock/system_clock.hpp"
#include "host/process/text_file.hpp"
#include "source/leaps.hpp"

namespace meshclock {
namespace {

// An update of tzdata comes months ahead of the leap that it tells of.
constexpr double kListSeconds = 3600;
// A reference's kernel may be told of a leap at any time.
constexpr double kReferenceSeconds = 1;
// The real list has 11 kB.
constexpr FileKind kList{"a list of leap seconds", 1, FileKind::From::regular_file,
                         "update tzdata, or name a leap-seconds.list with leap_list"};

std::string path_of_list(const Settings& settings) {
    if (!settings.clock.leap_list.empty()) {
        return settings.clock.leap_list;
    }
    const char* folder = secure_getenv("TZDIR");
    return std::string{folder != nullptr && *folder != '\0' ? folder : "/usr/share/zoneinfo"} +
           "/leap-seconds.list";
}

LeapList read_list(const std::string& path) {
    const std::string text = read_text(path, kList);
    try {
        return LeapList{text};
    } catch (const std::runtime_error& error) {
        throw std::runtime_error("cannot use " + path + ": " + error.what() + "; " +
                                 std::string{kList.cure});
    }
}

class LeapService final : public Service {
public:
    explicit LeapService(const Agent& agent) : agent_(agent) {
        check_leap_list(agent.settings);
        look(agent.counter.read());
    }

    // It asks for no deadline: with nothing else to do, the node has no use for its news.
    void turn(std::span<const pollfd> /*descriptors*/, Cycles now) override {
        if (now >= next_look_) {
            look(now);
        }
        const meshclock_formula& formula = agent_.node.formula();
        if (!expired_ && facts_.list && formula.status != MESHCLOCK_UNSYNCHRONIZED &&
            from_unix_ns(formula.time_ns) >= facts_.list->expiry()) {
            expired_ = true;
            complain(path_of_list(agent_.settings) + " expired on " +
                     format_date(facts_.list->expiry()) + "; update tzdata");
        }
    }

    void on_reload() override { on_counter_reset(agent_.counter.read()); }

    void on_counter_reset(Cycles now) override {
        next_list_.reset();
        look(now);
    }

    void describe(AgentStatus& status) const override {
        using Value = decltype(StatusField::value);
        const meshclock_formula& formula = status.formula;
        const auto utc = meshclock_time_at(&formula, status.now.count);
        const auto tai = tai_offset_at(formula, status.now);
        const bool pending = utc < formula.leap_ns;
        const auto add = [&status](const char* key, bool known, std::int64_t value) {
            status.fields.push_back({key, known ? Value{value} : Value{}});
        };
        add("tai_offset", tai.has_value(), tai.value_or(0));
        add("leap", true, pending ? formula.leap : 0);
        add("leap_ns", pending, formula.leap_ns);
        add("leap_list_expiry_ns", facts_.list.has_value(),
            facts_.list ? unix_ns(facts_.list->expiry()) : 0);
        const std::string path = path_of_list(agent_.settings);
        if (!facts_.list) {
            status.problems.push_back(
                {"leap_list_missing", "leap", Level::note,
                 path + " cannot be used, so leap seconds are taken from the sources",
                 "install tzdata, or name a list with `leap_list`"});
        } else if (status.time() >= facts_.list->expiry()) {
            status.problems.push_back({"leap_list_expired", "leap", Level::warning,
                                       path + " expired on " + format_date(facts_.list->expiry()),
                                       "update tzdata, and run `meshclock reload`"});
        }
        const auto& leap = agent_.node.leaps().timescale().leap;
        if (leap && facts_.mode == LeapMode::smear &&
            std::chrono::abs(from_unix_ns(utc) - leap->midnight) < Leap::kHalfSmear) {
            status.smear = 500ms;
        }
    }

private:
    void look(Cycles now) {
        const Period period = agent_.counter.nominal_period();
        const bool reference = agent_.settings.node.reference;
        const ClockState kernel = read_system_clock_state().value_or(ClockState{});
        facts_.mode = agent_.settings.clock.leap;
        facts_.kernel_tai = plausible_tai_offset(kernel.tai_offset)
                                ? std::optional<Duration>{kernel.tai_offset * 1s}
                                : std::nullopt;
        facts_.kernel_indicator =
            reference ? std::optional{indicator_of(kernel.leap)} : std::nullopt;
        if (!next_list_ || now >= *next_list_) {
            next_list_ = period.after(now, kListSeconds);
            load_list();
        }
        next_look_ = reference ? period.after(now, kReferenceSeconds) : *next_list_;
        agent_.node.set_leap_facts(facts_);
    }

    /// A list that goes missing, as while its package is upgraded, has not become untrue.
    void load_list() {
        try {
            facts_.list = read_list(path_of_list(agent_.settings));
            expired_ = false;
        } catch (const std::runtime_error& error) {
            if (!facts_.list) {
                complain(error.what());
            }
        }
    }

    void complain(const std::string& problem) {
        if (std::exchange(problem_, problem) != problem) {
            log_fallback(facts_.kernel_tai
                             ? "taking leap seconds from the sources, and TAI from the kernel"
                             : "taking leap seconds from the sources, and giving no TAI",
                         problem);
        }
    }

    Agent agent_;
    LeapFacts facts_;
    Cycles next_look_;
    std::optional<Cycles> next_list_;
    bool expired_ = false;
    std::string problem_;  ///< The last one logged.
};

}  // namespace

std::unique_ptr<Service> start_leap_service(const Agent& agent) {
    return std::make_unique<LeapService>(agent);
}

void check_leap_list(const Settings& settings) {
    if (!settings.clock.leap_list.empty()) {
        read_list(settings.clock.leap_list);
    }
}

}  // namespace meshclock
