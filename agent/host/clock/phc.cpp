// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/phc.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <linux/ptp_clock.h>
#include <meshclock/device.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <charconv>
#include <vector>

#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

// Each is a trip over the bus of a microsecond or so, and the quickest is kept.
constexpr unsigned kSamples = 5;

Timestamp time_of(const ptp_clock_time& time) {
    return Timestamp{std::chrono::seconds{time.sec} + Duration{time.nsec}};
}

/// `folder` is the clock's in sysfs. Empty if there is none.
std::string clock_name_in(const std::string& folder) {
    return first_line_of(folder + "/clock_name");
}

/// The device's folder in sysfs.
std::string folder_of(const std::string& path) {
    struct stat file {};
    stat(path.c_str(), &file);
    return "/sys/dev/char/" + std::to_string(major(file.st_rdev)) + ':' +
           std::to_string(minor(file.st_rdev));
}

std::string unless_our_own(const std::string& path) {
    if (clock_name_in(folder_of(path)) == MESHCLOCK_PTP_NAME) {
        throw std::runtime_error(path +
                                 " is meshclock's own clock, and would confirm itself; "
                                 "name the one that you mean with phc_name or phc_interface");
    }
    return path;
}

}  // namespace

std::string phc_path(int index) {
    return "/dev/ptp" + std::to_string(index);
}

std::string phc_named(const std::string& name) {
    const std::string folder = "/sys/class/ptp/";
    std::vector<std::string> paths;
    if (DIR* clocks = opendir(folder.c_str())) {
        while (const dirent* entry = readdir(clocks)) {
            if (clock_name_in(folder + entry->d_name) == name) {
                paths.push_back(std::string{"/dev/"} + entry->d_name);
            }
        }
        closedir(clocks);
    }
    if (paths.size() != 1) {
        throw std::runtime_error(
            paths.empty()
                ? "no PTP clock has that name; load its driver, or see " + folder + "*/clock_name"
                : "several PTP clocks have that name; give phc_interface, or a path from udev");
    }
    return paths.front();
}

Phc::Phc(int index, const Counter& counter) : Phc(phc_path(index), counter, Method::extended) {}

Phc::Phc(const std::string& path, const Counter& counter)
    : Phc(unless_our_own(path), counter, Method::basic) {}

Phc::Phc(std::string path, const Counter& counter, Method worst)
    : path_(std::move(path)),
      device_(open(path_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)),
      counter_(&counter) {
    const std::string folder = folder_of(path_);
    name_ = clock_name_in(folder);
    // ENA answers only 125 readings a second, and states the error of the last.
    samples_ = name_.starts_with("ena-ptp") ? 1 : kSamples;
    if (const std::string file = folder + "/device/phc_error_bound"; exists(file)) {
        error_file_ = file;
    }
    if (!device_) {
        throw SystemError(errno, "open " + path_,
                          errno == ENOENT ? "load its driver, or correct the path"
                                          : "run as root, or let this user read it");
    }
    while (!read_by(method_)) {
        if (method_ == worst) {
            throw SystemError(errno, "read " + path_,
                              worst == Method::basic
                                  ? "it must be a PTP clock that is running"
                                  : "its driver must have PTP_SYS_OFFSET_PRECISE or _EXTENDED");
        }
        method_ = method_ == Method::precise ? Method::extended : Method::basic;
    }
    // The first pair only tells the converter the origin.
    pair_clocks();
}

std::string Phc::description() const {
    const char* variant = method_ == Method::precise ? "_PRECISE" : "_EXTENDED";
    return path_ + ", by PTP_SYS_OFFSET" + (method_ == Method::basic ? "" : variant);
}

std::optional<Duration> Phc::stated_error() const {
    if (error_file_.empty()) {
        return std::nullopt;
    }
    const std::string text = first_line_of(error_file_);
    std::uint32_t nanoseconds = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), nanoseconds);
    if (error != std::errc{} || end != text.data() + text.size()) {
        throw std::invalid_argument("the device does not say how wrong it is, in phc_error_bound");
    }
    return Duration{nanoseconds};
}

bool Phc::has_vanished() const {
    ptp_clock_caps abilities{};
    return ioctl(device_.get(), PTP_CLOCK_GETCAPS, &abilities) != 0;
}

std::optional<Phc::Sandwich> Phc::read_by(Method method) const {
    std::optional<Sandwich> best;
    const auto offer = [&best](const ptp_clock_time& before, const ptp_clock_time& time,
                               const ptp_clock_time& after) {
        if (!best || time_of(after) - time_of(before) < best->after - best->before) {
            best = {time_of(before), time_of(time), time_of(after)};
        }
    };
    if (method == Method::precise) {
        ptp_sys_offset_precise request{};
        if (ioctl(device_.get(), PTP_SYS_OFFSET_PRECISE, &request) == 0) {
            offer(request.sys_realtime, request.device, request.sys_realtime);
        }
    } else if (method == Method::extended) {
        ptp_sys_offset_extended request{};
        request.n_samples = samples_;
        if (ioctl(device_.get(), PTP_SYS_OFFSET_EXTENDED, &request) == 0) {
            for (std::size_t i = 0; i < samples_; ++i) {
                offer(request.ts[i][0], request.ts[i][1], request.ts[i][2]);
            }
        }
    } else {
        ptp_sys_offset request{};
        request.n_samples = samples_;
        if (ioctl(device_.get(), PTP_SYS_OFFSET, &request) == 0) {
            for (std::size_t i = 0; i < samples_; ++i) {
                offer(request.ts[2 * i], request.ts[2 * i + 1], request.ts[2 * i + 2]);
            }
        }
    }
    return best;
}

void Phc::pair_clocks() {
    const ClockPair pair = counter_->pair_with(CLOCK_REALTIME);
    converter_.add(pair, system_clock_origin());
}

std::optional<PhcReading> Phc::read() {
    pair_clocks();
    std::optional<Sandwich> sample = read_by(method_);
    if (!sample && method_ == Method::precise) {
        sample = read_by(Method::extended);
    }
    pair_clocks();
    if (!sample) {
        return std::nullopt;
    }
    const auto before = converter_.convert(sample->before, Direction::sent);
    const auto after = converter_.convert(sample->after, Direction::received);
    if (!before || !after || *after < *before) {
        return std::nullopt;
    }
    return PhcReading{*before, sample->time, *after};
}

}  // namespace meshclock
