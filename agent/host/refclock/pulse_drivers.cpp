// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/refclock/pulse_drivers.hpp"

#include <fcntl.h>
#include <linux/pps.h>
#include <linux/ptp_clock.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <utility>

#include "clock/pulse.hpp"
#include "host/process/file_identity.hpp"
#include "host/refclock/system_timed_driver.hpp"

namespace meshclock {
namespace {

Descriptor open_device(const std::string& path, int access) {
    Descriptor device{open(path.c_str(), access | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)};
    if (!device) {
        throw SystemError(errno, "open " + path,
                          errno == ENOENT ? "load its driver, or correct the path"
                                          : "start the agent as root, or let this user open it");
    }
    return device;
}

class PpsDriver : public SystemTimedDriver {
public:
    PpsDriver(const RefclockDevice& device, const Counter& counter)
        : SystemTimedDriver(counter),
          path_(device.where),
          falling_(device.falling),
          device_(open_device(path_, O_RDONLY)) {
        const int edge = falling_ ? PPS_CAPTURECLEAR : PPS_CAPTUREASSERT;
        pps_kparams parameters{};
        if (ioctl(device_.get(), PPS_GETPARAMS, &parameters) != 0) {
            throw SystemError(errno, "read " + path_, "it must be a PPS device, such as /dev/pps0");
        }
        // Other programs share the setting, so it is only added to.
        if ((std::exchange(parameters.mode, parameters.mode | edge) & edge) == 0 &&
            ioctl(device_.get(), PPS_SETPARAMS, &parameters) != 0) {
            throw SystemError(errno, "capture that edge of " + path_,
                              "that takes CAP_SYS_TIME, and a device that has the edge");
        }
        last_ = fetch().sequence;  // Whatever is there already is of unknown age.
    }

    [[nodiscard]] std::string description() const override { return "the pulses of " + path_; }

    [[nodiscard]] bool has_vanished() const override {
        struct stat ours {};
        struct stat now {};
        return fstat(device_.get(), &ours) != 0 || stat(path_.c_str(), &now) != 0 ||
               FileIdentity::of(now) != FileIdentity::of(ours);
    }

private:
    struct Edge {
        std::uint32_t sequence;
        pps_ktime time;
    };

    /// With a timeout of zero it does not wait.
    [[nodiscard]] Edge fetch() const {
        pps_fdata data{};
        if (ioctl(device_.get(), PPS_FETCH, &data) != 0) {
            return {last_, {}};
        }
        return falling_ ? Edge{data.info.clear_sequence, data.info.clear_tu}
                        : Edge{data.info.assert_sequence, data.info.assert_tu};
    }

    std::optional<GpsdSample> take() override {
        const Edge edge = fetch();
        if (std::exchange(last_, edge.sequence) == edge.sequence) {
            return std::nullopt;
        }
        return GpsdSample{Timestamp{edge.time.sec * 1s + edge.time.nsec * 1ns}, {}};
    }

    std::string path_;
    bool falling_;
    Descriptor device_;
    std::uint32_t last_ = 0;
};

/// The input stays on when the agent stops, since ts2phc may share it.
class PhcInputDriver : public RefclockDriver {
public:
    PhcInputDriver(const std::string& path, const RefclockDevice& device, const Counter& counter)
        : counter_(counter),
          channel_(device.channel.value_or(0)),
          width_(device.width),
          phc_(path, counter),
          events_(open_device(path, O_RDWR)),
          map_(counter.nominal_period()) {
        ptp_pin_desc pin{};
        pin.index = device.pin.value_or(0);
        pin.func = PTP_PF_EXTTS;
        pin.chan = channel_;
        if (device.pin && ioctl(events_.get(), PTP_PIN_SETFUNC, &pin) != 0) {
            throw SystemError(errno, "connect that pin of " + path, "see /sys/class/ptp/*/pins");
        }
        // This form of the request is refused by a driver that would report other edges too.
        ptp_extts_request request{};
        request.index = channel_;
        request.flags = PTP_ENABLE_FEATURE | (width_           ? PTP_EXTTS_EDGES
                                              : device.falling ? PTP_FALLING_EDGE
                                                               : PTP_RISING_EDGE);
        if (ioctl(events_.get(), PTP_EXTTS_REQUEST2, &request) != 0) {
            throw SystemError(errno, "time the pulses at " + path,
                              "check `channel` and `pin`, and give `width` if and only if the "
                              "device reports both edges, as an i210 does");
        }
    }

    [[nodiscard]] std::string description() const override {
        return "the pulses at input " + std::to_string(channel_) + " of " + phc_.description();
    }
    [[nodiscard]] bool has_vanished() const override { return phc_.has_vanished(); }
    void forget_counter() override { map_ = PhcMap{counter_.nominal_period()}; }

    std::optional<RefclockSample> read() override {
        const std::optional<Timestamp> pulse = latest_pulse();
        const std::optional<PhcReading> reading = phc_.read();
        const auto moment =
            reading && map_.add(*reading) && pulse ? map_.locate(*pulse) : std::nullopt;
        if (!moment) {
            return std::nullopt;
        }
        const auto doubt = std::max(moment->latest - moment->at, moment->at - moment->earliest);
        return RefclockSample{.before = moment->at,
                              .time = {},
                              .after = moment->at,
                              .error = from_seconds(1.001 * static_cast<double>(doubt) *
                                                    counter_.nominal_period().seconds),
                              .bounded = false};
    }

private:
    // The device's read() waits even if it was opened not to.
    std::optional<Timestamp> latest_pulse() {
        std::array<ptp_extts_event, kMaxEvents> events{};
        pollfd ready{events_.get(), POLLIN, 0};
        const ssize_t size = poll(&ready, 1, 0) > 0 && ready.revents == POLLIN
                                 ? ::read(events_.get(), events.data(), sizeof events)
                                 : 0;
        std::optional<Timestamp> pulse;
        for (const ptp_extts_event& event :
             std::span{events}.first(std::max<ssize_t>(size, 0) / sizeof(ptp_extts_event))) {
            const Timestamp time{event.t.sec * 1s + event.t.nsec * 1ns};
            if (event.index == channel_) {
                const Duration gap = time - std::exchange(last_edge_, time);
                pulse = !width_ || starts_pulse(gap, *width_) ? time : pulse;
            }
        }
        return pulse;
    }

    static constexpr std::size_t kMaxEvents = 30;  // As many as the kernel gives at once.

    const Counter& counter_;
    unsigned channel_;
    std::optional<Duration> width_;
    Phc phc_;
    Descriptor events_;
    PhcMap map_;
    Timestamp last_edge_;
};

}  // namespace

std::unique_ptr<RefclockDriver> open_pps(const RefclockDevice& device, const Counter& counter) {
    return std::make_unique<PpsDriver>(device, counter);
}

std::unique_ptr<RefclockDriver> open_phc_input(const std::string& path,
                                               const RefclockDevice& device,
                                               const Counter& counter) {
    return std::make_unique<PhcInputDriver>(path, device, counter);
}

}  // namespace meshclock
