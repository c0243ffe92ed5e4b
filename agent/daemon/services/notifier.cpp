// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/notifier.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <charconv>
#include <cstdlib>

#include "daemon/log.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

// How soon a message is sent again, if the manager's queue was full.
constexpr double kRetrySeconds = 0.25;
constexpr double kShortestWatchdogSeconds = 0.01;
constexpr double kLongestWatchdogSeconds = 3600;

std::optional<std::uint64_t> number_in(const char* variable) {
    const char* text = std::getenv(variable);
    const std::string_view digits = text != nullptr ? text : "";
    std::uint64_t number = 0;
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
    return error == std::errc{} && end == digits.end() ? std::optional{number} : std::nullopt;
}

/// In seconds: half of what the manager allows.
std::optional<double> watchdog_interval() {
    const std::uint64_t microseconds = number_in("WATCHDOG_USEC").value_or(0);
    const auto self = static_cast<std::uint64_t>(getpid());
    if (microseconds == 0 || number_in("WATCHDOG_PID").value_or(self) != self) {
        return std::nullopt;
    }
    return std::clamp(static_cast<double>(microseconds) * 1e-6 / 2, kShortestWatchdogSeconds,
                      kLongestWatchdogSeconds);
}

class Notifier final : public Service {
public:
    Notifier(const Agent& agent, std::string name)
        : agent_(agent),
          name_(std::move(name)),
          socket_(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)) {}

    [[nodiscard]] std::optional<Cycles> next_deadline() const override {
        if (next_try_ && next_sign_of_life_) {
            return std::min(*next_try_, *next_sign_of_life_);
        }
        return next_try_ ? next_try_ : next_sign_of_life_;
    }

    void turn(std::span<const pollfd> /*descriptors*/, Cycles now) override {
        const meshclock_formula& formula = agent_.node.formula();
        const State state{meshclock_status_at(&formula, now.count), formula.sources};
        if (std::exchange(reported_, state) != state) {
            status_ = "STATUS=" + summary(state) + '\n';
        }
        const bool sign_of_life = next_sign_of_life_ && now >= *next_sign_of_life_;
        if (sign_of_life) {
            next_sign_of_life_ = agent_.counter.nominal_period().after(now, *watchdog_);
            alive_ = "WATCHDOG=1\n";
        }
        if (sign_of_life || (next_try_ ? now >= *next_try_ : !status_.empty())) {
            flush();
        }
    }

    void on_ready() override {
        on_counter_reset(agent_.counter.read());
        announce("READY=1\n");
    }
    void on_reloading() override {
        const Duration now = read_clock(CLOCK_MONOTONIC).time_since_epoch();
        announce(fmt::format("RELOADING=1\nMONOTONIC_USEC={}\n", now / 1us));
    }
    void on_reload() override { announce("READY=1\n"); }
    void on_reload_refused() override { announce("READY=1\n"); }
    void on_stop() override { announce("STOPPING=1\n"); }

    void on_counter_reset(Cycles now) override {
        next_sign_of_life_ = watchdog_ ? std::optional{now} : std::nullopt;
        next_try_ = now;
    }

private:
    using State = std::pair<meshclock_status, unsigned>;

    static std::string summary(State state) {
        const auto [status, sources] = state;
        if (status == MESHCLOCK_SYNCHRONIZED) {
            return fmt::format("synchronized, by {} source{}", sources, sources == 1 ? "" : "s");
        }
        return fmt::format("{}; see `meshclock sources`", name_of(status));
    }

    void announce(std::string stage) {
        stage_ = std::move(stage);
        flush();
    }

    void flush() {
        const std::string message = stage_ + status_ + alive_;
        const int error = message.empty() ? 0 : send_message(message);
        if (error == EAGAIN) {
            next_try_ = agent_.counter.nominal_period().after(agent_.counter.read(), kRetrySeconds);
            return;
        }
        next_try_.reset();
        stage_ = status_ = alive_ = {};
        if (!message.empty() && std::exchange(error_, error) != error && error != 0) {
            log_warning(SystemError(error, "notify the service manager at " + name_).what());
        }
    }

    /// Returns 0 or an errno. The socket is not connected, since the manager may make its own anew.
    [[nodiscard]] int send_message(std::string_view message) const {
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        if (name_.size() >= sizeof address.sun_path) {
            return ENAMETOOLONG;
        }
        name_.copy(address.sun_path, name_.size());
        if (name_.front() == '@') {
            address.sun_path[0] = '\0';
        }
        const auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name_.size());
        return sendto(socket_.get(), message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL,
                      reinterpret_cast<const sockaddr*>(&address), size) < 0
                   ? errno
                   : 0;
    }

    const Agent& agent_;
    std::string name_;
    Descriptor socket_;
    std::optional<double> watchdog_ = watchdog_interval();
    std::optional<Cycles> next_sign_of_life_;
    std::optional<Cycles> next_try_;
    std::optional<State> reported_;
    // The lines that are yet to be sent.
    std::string stage_;
    std::string status_;
    std::string alive_;
    int error_ = 0;  ///< Of the latest message, so that each is logged once.
};

}  // namespace

std::unique_ptr<Service> start_notifier(const Agent& agent) {
    const char* name = std::getenv("NOTIFY_SOCKET");
    return name != nullptr && *name != '\0' ? std::make_unique<Notifier>(agent, name) : nullptr;
}

}  // namespace meshclock
