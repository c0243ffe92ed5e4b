// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/refclock/refclock_driver.hpp"

#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <atomic>

#include "host/clock/phc.hpp"
#include "host/net/datagram_file.hpp"
#include "host/refclock/pulse_drivers.hpp"
#include "host/refclock/system_timed_driver.hpp"
#include "host/stamp/nic_control.hpp"

namespace meshclock {
namespace {

class PhcDriver : public RefclockDriver {
public:
    PhcDriver(const std::string& path, const Counter& counter) : phc_(path, counter) {}

    [[nodiscard]] std::string description() const override { return phc_.description(); }
    [[nodiscard]] bool has_vanished() const override { return phc_.has_vanished(); }
    [[nodiscard]] bool keeps_tai() const override { return phc_.keeps_tai(); }

    std::optional<RefclockSample> read() override {
        const std::optional<PhcReading> reading = phc_.read();
        if (!reading) {
            return std::nullopt;
        }
        const std::optional<Duration> error = phc_.stated_error();
        return RefclockSample{.before = reading->before,
                              .time = reading->time,
                              .after = reading->after,
                              .error = error.value_or(0s),
                              .bounded = error.has_value()};
    }

private:
    Phc phc_;
};

class SockDriver : public SystemTimedDriver {
public:
    // Whoever can write to it sets the time.
    SockDriver(std::string path, const Counter& counter)
        : SystemTimedDriver(counter), socket_(std::move(path), S_IRUSR | S_IWUSR) {}

    [[nodiscard]] std::string description() const override {
        return "the socket " + socket_.path();
    }
    [[nodiscard]] int descriptor() const override { return socket_.descriptor(); }
    [[nodiscard]] bool has_vanished() const override { return socket_.has_vanished(); }

private:
    std::optional<GpsdSample> take() override {
        std::array<std::uint8_t, sizeof(SockMessage) + 1> bytes{};
        const ssize_t size = recv(socket_.descriptor(), bytes.data(), bytes.size(), MSG_DONTWAIT);
        if (size < 0) {
            return std::nullopt;
        }
        return parse_sock_message(std::span{bytes}.first(size));
    }

    DatagramFile socket_;
};

/// It only reads, and so leaves each sample to other readers too.
class ShmDriver : public SystemTimedDriver {
public:
    // Creating it lets the agent attach while it is root, although gpsd starts later.
    ShmDriver(int unit, const Counter& counter)
        : SystemTimedDriver(counter),
          unit_(unit),
          id_(shmget(key(), sizeof(ShmSegment), IPC_CREAT | S_IRUSR | S_IWUSR)) {
        if (id_ < 0 && errno == EACCES) {
            id_ = shmget(key(), sizeof(ShmSegment), S_IRUSR);
        }
        const void* memory = id_ < 0 ? nullptr : shmat(id_, nullptr, SHM_RDONLY);
        if (memory == nullptr || reinterpret_cast<std::intptr_t>(memory) == -1) {
            throw SystemError(errno, "attach " + ShmDriver::description(),
                              "start the agent as root; `ipcs -m` shows the segment");
        }
        segment_ = static_cast<const ShmSegment*>(memory);
        last_ = snapshot();  // Whatever is there already is of unknown age.
    }
    ~ShmDriver() override { shmdt(segment_); }

    [[nodiscard]] std::string description() const override {
        return "SHM unit " + std::to_string(unit_);
    }
    [[nodiscard]] bool has_vanished() const override { return shmget(key(), 0, 0) != id_; }

    [[nodiscard]] std::optional<std::string> exposure() const override {
        shmid_ds status{};
        if (shmctl(id_, IPC_STAT, &status) != 0) {
            return std::nullopt;
        }
        if ((status.shm_perm.mode & S_IWOTH) != 0) {
            return "any user may write to it";
        }
        if (const uid_t owner = status.shm_perm.uid; owner != 0 && owner != geteuid()) {
            return "it belongs to user " + std::to_string(owner);
        }
        return std::nullopt;
    }

private:
    [[nodiscard]] key_t key() const { return ShmSegment::kFirstKey + unit_; }

    [[nodiscard]] ShmSegment snapshot() const {
        const ShmSegment copy = *segment_;
        std::atomic_thread_fence(std::memory_order_seq_cst);
        return copy;
    }

    static bool same_sample(const ShmSegment& a, const ShmSegment& b) {
        return a.count == b.count && a.system_seconds == b.system_seconds &&
               a.system_microseconds == b.system_microseconds;
    }

    // The copies on either side show that no writer was at work on the one between them.
    std::optional<GpsdSample> take() override {
        const ShmSegment before = snapshot();
        const ShmSegment copy = snapshot();
        const ShmSegment after = snapshot();
        if (before.valid == 0 || after.valid == 0 || !same_sample(before, after) ||
            same_sample(copy, last_)) {
            return std::nullopt;
        }
        last_ = copy;
        return parse_shm_segment(copy);
    }

    int unit_;
    int id_;
    const ShmSegment* segment_ = nullptr;
    ShmSegment last_{};
};

std::string phc_of_interface(const std::string& name) {
    const int index = nic_abilities(name).phc_index;
    if (index < 0) {
        throw std::runtime_error("there is no interface " + name +
                                 " with a PTP clock; `ethtool -T` shows whether one has");
    }
    return phc_path(index);
}

std::string phc_of(const RefclockDevice& device) {
    return device.kind == RefclockDevice::Kind::phc_name        ? phc_named(device.where)
           : device.kind == RefclockDevice::Kind::phc_interface ? phc_of_interface(device.where)
                                                                : device.where;
}

}  // namespace

std::unique_ptr<RefclockDriver> open_refclock(const RefclockDevice& device,
                                              const Counter& counter) {
    switch (device.kind) {
        case RefclockDevice::Kind::sock:
            return std::make_unique<SockDriver>(device.where, counter);
        case RefclockDevice::Kind::shm:
            return std::make_unique<ShmDriver>(std::stoi(device.where), counter);
        case RefclockDevice::Kind::pps:
            return open_pps(device, counter);
        default:
            return device.is_pulse() ? open_phc_input(phc_of(device), device, counter)
                                     : std::make_unique<PhcDriver>(phc_of(device), counter);
    }
}

}  // namespace meshclock
