// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/refclocks.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "clock/pulse.hpp"
#include "daemon/log.hpp"
#include "host/refclock/refclock_driver.hpp"
#include "source/leaps.hpp"

namespace meshclock {
namespace {

// Readings of the system clock must enclose each of gpsd's samples closely.
constexpr Duration kGpsdReadInterval = 125ms;
constexpr double kSecondsBetweenTries = 1;
// A problem is logged again only after this many good samples.
constexpr unsigned kSamplesToForget = 16;

// A PHC that nothing has set counts from 1970.
constexpr Timestamp kYear2020{1'577'836'800s};

// Even the finest clock is not read as finely as this, and its estimator must not think so.
constexpr Duration kReadingNoise = 1us;

SourceSpec spec_of(const RefclockSetting& clock) {
    return {clock.name,
            SourceKind::refclock,
            {},
            {.min_poll = clock.poll,
             .max_poll = clock.poll,
             .prefer = clock.prefer,
             .noselect = clock.noselect}};
}

class Refclock {
public:
    Refclock(const Agent& agent, RefclockSetting setting)
        : agent_(&agent),
          setting_(std::move(setting)),
          id_(agent.node.add_source(spec_of(setting_))) {
        restart(agent.counter.read());
        open();
    }

    [[nodiscard]] const RefclockDevice& device() const { return setting_.device; }
    [[nodiscard]] int descriptor() const { return driver_ ? driver_->descriptor() : -1; }
    [[nodiscard]] Cycles next_read() const { return next_read_; }

    void restart(Cycles now) {
        if (driver_) {
            driver_->forget_counter();
        }
        last_.reset();
        next_read_ = next_sample_ = now;
        next_try_ = after(now, kSecondsBetweenTries);
    }

    void remove() { agent_->node.remove_source(id_, agent_->counter.read(), agent_->actions); }

    /// The device stays open, since root may be needed to open it.
    void change(const RefclockSetting& setting) {
        if (std::exchange(setting_, setting) != setting) {
            remove();
            id_ = agent_->node.add_source(spec_of(setting_));
            restart(agent_->counter.read());
        }
    }

    [[nodiscard]] const std::string& name() const { return setting_.name; }

    /// One of `clocks` may number this one's pulses.
    void read(Cycles now, std::span<const Refclock> clocks);

private:
    [[nodiscard]] Cycles after(Cycles from, double seconds) const {
        return agent_->counter.nominal_period().after(from, seconds);
    }
    void open();
    void number(RefclockSample& pulse, std::span<const Refclock> clocks) const;
    void correct(RefclockSample& sample);
    void deliver(const RefclockSample& sample, Cycles now);
    void complain(const std::string& problem);

    const Agent* agent_;
    RefclockSetting setting_;
    SourceId id_;
    std::unique_ptr<RefclockDriver> driver_;
    Cycles next_read_;
    Cycles next_sample_;   ///< Those that come much faster than `poll` are left out.
    Cycles next_try_;      ///< When to open the device, or see whether it is still there.
    std::string problem_;  ///< The last one logged.
    unsigned good_samples_ = 0;
    std::optional<RefclockSample> last_;
    bool assumes_tai_ = false;
};

void Refclock::complain(const std::string& problem) {
    if (std::exchange(problem_, problem) != problem) {
        log_warning(setting_.name + ": " + problem);
    }
    good_samples_ = 0;
}

void Refclock::open() {
    driver_.reset();
    try {
        driver_ = open_refclock(device(), agent_->counter);
    } catch (const std::runtime_error& error) {
        complain(std::string{error.what()} + "; will keep trying");
        return;
    }
    log_info(setting_.name + ": reading " + driver_->description());
    if (const auto exposure = driver_->exposure()) {
        log_warning(setting_.name + ": " + *exposure + ", and so may set the time");
    }
}

void Refclock::read(Cycles now, std::span<const Refclock> clocks) {
    const Duration interval = device().is_phc() && !device().is_pulse()
                                  ? setting_.poll
                                  : std::min(setting_.poll / 2, kGpsdReadInterval);
    next_read_ = after(now, to_seconds(interval));
    try {
        if (auto sample = driver_ ? driver_->read() : std::nullopt) {
            next_try_ = after(now, 2 * to_seconds(setting_.poll));
            sample->error += setting_.error.value_or(sample->bounded ? 0s : kReadingNoise);
            sample->bounded = sample->bounded || setting_.error;
            device().is_pulse() ? number(*sample, clocks) : correct(*sample);
            deliver(*sample, now);
        }
    } catch (const std::invalid_argument& error) {
        complain(std::string{"a sample is not used: "} + error.what());
    }
    // Only while it is silent: gpsd can go on writing to a socket whose file was removed.
    if (now >= next_try_) {
        next_try_ = after(now, kSecondsBetweenTries);
        if (!driver_ || driver_->has_vanished()) {
            open();
        }
    }
}

void Refclock::number(RefclockSample& pulse, std::span<const Refclock> clocks) const {
    const auto other = std::ranges::find(clocks, setting_.numbered_by, &Refclock::name);
    std::optional<Interval> coarse;
    if (setting_.numbered_by.empty()) {
        coarse = agent_->node.utc_at(pulse.before);
    } else if (const auto last = other != clocks.end() ? other->last_ : std::nullopt) {
        const double age = agent_->counter.nominal_period().between(last->after, pulse.before);
        const Duration doubt = last->error + from_seconds(2 * kNominalTolerance * std::abs(age));
        coarse = {last->time + from_seconds(age) - doubt, last->time + from_seconds(age) + doubt};
        pulse.leap = last->leap;
    }
    if (!coarse) {
        throw std::invalid_argument("no source has said yet which second the pulse marks");
    }
    const auto second =
        second_of_pulse({coarse->earliest - setting_.offset, coarse->latest - setting_.offset});
    if (!second) {
        throw std::invalid_argument(
            "the pulse fits no one second; the time that numbers it must be within 0.4 s, and "
            "`edge` must be the right one");
    }
    pulse.time = *second + setting_.offset;
}

void Refclock::correct(RefclockSample& sample) {
    if (sample.time < kYear2020) {
        throw std::invalid_argument("the clock has not been set");
    }
    sample.time += setting_.offset;
    if (!setting_.keeps_tai) {
        // An offset of a second or more is the operator's own way from TAI to UTC.
        if (driver_->keeps_tai() && setting_.offset > -1s) {
            throw std::invalid_argument("this clock counts in TAI; give it `timescale = \"tai\"`");
        }
        return;
    }
    const auto offset = agent_->node.leaps().tai_offset_at(sample.time);
    if (!offset) {
        throw std::invalid_argument("TAI's offset from UTC is unknown; update tzdata");
    }
    if (!std::exchange(assumes_tai_, offset->assumed) && offset->assumed) {
        log_warning(setting_.name +
                    ": the list of leap seconds has expired, so TAI is taken to be " +
                    std::to_string(offset->value / 1s) + " s ahead of UTC still; update tzdata");
    }
    sample.time -= offset->value;
}

void Refclock::deliver(const RefclockSample& sample, Cycles now) {
    last_ = sample;
    if (now >= next_sample_) {
        next_sample_ = after(now, to_seconds(setting_.poll) / 2);
        agent_->node.on_sample(id_, sample, agent_->counter.read(), agent_->actions);
        if (++good_samples_ == kSamplesToForget) {
            problem_.clear();
        }
    }
}

class Refclocks : public Service {
public:
    explicit Refclocks(Agent agent) : agent_(std::move(agent)) { Refclocks::on_reload(); }

    void list_descriptors(std::vector<pollfd>& descriptors) const override {
        for (const Refclock& clock : clocks_) {
            descriptors.push_back({clock.descriptor(), POLLIN, 0});
        }
    }

    [[nodiscard]] std::optional<Cycles> next_deadline() const override {
        const auto first = std::ranges::min_element(clocks_, std::less{}, &Refclock::next_read);
        return first != clocks_.end() ? std::optional{first->next_read()} : std::nullopt;
    }

    void turn(std::span<const pollfd> descriptors, Cycles now) override {
        for (std::size_t i = 0; i < clocks_.size(); ++i) {
            if (descriptors[i].revents != 0 || now >= clocks_[i].next_read()) {
                clocks_[i].read(now, clocks_);
            }
        }
    }

    void on_reload() override {
        const std::vector<RefclockSetting>& wanted = agent_.settings.fleet.refclocks;
        for (auto clock = clocks_.begin(); clock != clocks_.end();) {
            if (std::ranges::count(wanted, clock->device(), &RefclockSetting::device) == 0) {
                clock->remove();
                clock = clocks_.erase(clock);
            } else {
                ++clock;
            }
        }
        for (const RefclockSetting& setting : wanted) {
            const auto old = std::ranges::find(clocks_, setting.device, &Refclock::device);
            if (old != clocks_.end()) {
                old->change(setting);
            } else {
                clocks_.emplace_back(agent_, setting);
            }
        }
    }

    void on_counter_reset(Cycles now) override {
        for (Refclock& clock : clocks_) {
            clock.restart(now);
        }
    }

private:
    Agent agent_;
    std::vector<Refclock> clocks_;
};

}  // namespace

std::unique_ptr<Service> start_refclocks(const Agent& agent) {
    return std::make_unique<Refclocks>(agent);
}

}  // namespace meshclock
