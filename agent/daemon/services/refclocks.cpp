// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/refclocks.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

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

Timestamp utc_of(Timestamp tai, const LeapFacts& facts) {
    // The list is by UTC, so the first look only finds that to within a second.
    std::optional<Duration> offset = facts.list ? facts.list->offset_at(tai) : std::nullopt;
    offset = offset ? facts.list->offset_at(tai - *offset) : facts.kernel_tai;
    if (!offset) {
        throw std::invalid_argument("TAI's offset from UTC is unknown; update tzdata");
    }
    return tai - *offset;
}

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

    void read(Cycles now);

private:
    [[nodiscard]] Cycles after(Cycles from, double seconds) const {
        return agent_->counter.nominal_period().after(from, seconds);
    }
    void open();
    void deliver(RefclockSample sample, Cycles now);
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

void Refclock::read(Cycles now) {
    const Duration interval =
        device().is_phc() ? setting_.poll : std::min(setting_.poll / 2, kGpsdReadInterval);
    next_read_ = after(now, to_seconds(interval));
    try {
        if (const auto sample = driver_ ? driver_->read() : std::nullopt) {
            next_try_ = after(now, 2 * to_seconds(setting_.poll));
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

void Refclock::deliver(RefclockSample sample, Cycles now) {
    if (sample.time < kYear2020) {
        throw std::invalid_argument("the clock has not been set");
    }
    sample.time += setting_.offset;
    sample.time =
        setting_.keeps_tai ? utc_of(sample.time, agent_->node.leaps().facts()) : sample.time;
    sample.error += setting_.error;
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
                clocks_[i].read(now);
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
