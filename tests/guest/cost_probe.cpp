// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: cost-probe clockid DEVICE | cost-probe packets ROUNDS
// Prints, as JSON, the nanoseconds that one operation takes in each round. Where QEMU counts
// instructions, a nanosecond is an instruction. A message's time is also given "relative" to that
// of work which passes no hook.
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <vector>

#include "figures.hpp"
#include "host/process/descriptor.hpp"
#include "host/stamp/stamp_programs.hpp"
#include "in_guest.hpp"
#include "true_time.hpp"

namespace {

using namespace meshclock;
using guest::Figures;

constexpr std::uint16_t kAgentPort = 123;

void check(bool succeeded, const char* action) {
    if (!succeeded) {
        throw SystemError(errno, action);
    }
}

double time_one_run(int operations, const std::function<void()>& operation) {
    const std::int64_t start = guest::read_ns(CLOCK_MONOTONIC_RAW);
    for (int i = 0; i < operations; ++i) {
        operation();
    }
    return static_cast<double>(guest::read_ns(CLOCK_MONOTONIC_RAW) - start) / operations;
}

/// The quickest of several short runs, since whatever disturbs a run only slows it.
double time_of(int operations, const std::function<void()>& operation) {
    constexpr int kRuns = 20;
    double least = INFINITY;
    for (int run = 0; run < kRuns; ++run) {
        least = std::min(least, time_one_run(operations, operation));
    }
    return least;
}

Figures clockid_costs(const char* path) {
    constexpr int kRounds = 20;
    constexpr int kCalls = 100;
    const Descriptor device{open(path, O_RDONLY)};
    check(static_cast<bool>(device), "open the PTP clock");
    const auto read = [](clockid_t clock) {
        timespec now{};
        check(syscall(SYS_clock_gettime, clock, &now) == 0, "read a clock");
    };
    Figures figures;
    for (int round = 0; round < kRounds; ++round) {
        figures["getppid"].push_back(time_of(kCalls, [] { syscall(SYS_getppid); }));
        figures["realtime"].push_back(time_of(kCalls, [&] { read(CLOCK_REALTIME); }));
        figures["clockid"].push_back(
            time_of(kCalls, [&] { read(guest::clockid_of(device.get())); }));
    }
    return figures;
}

/// Two sockets joined over loopback, on ports that the agent does not use.
class Flow {
public:
    /// Or two Unix sockets, whose messages never meet a network device.
    Flow() : bytes_(64) {
        std::array<int, 2> pair{};
        check(socketpair(AF_UNIX, SOCK_DGRAM, 0, pair.data()) == 0, "make a pair of sockets");
        from_ = Descriptor{pair[0]};
        to_ = Descriptor{pair[1]};
    }

    Flow(int type, std::size_t size)
        : from_(socket(AF_INET, type, 0)), to_(socket(AF_INET, type, 0)), bytes_(size) {
        sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
        auto* any = reinterpret_cast<sockaddr*>(&address);
        socklen_t length = sizeof address;
        check(bind(to_.get(), any, length) == 0 && getsockname(to_.get(), any, &length) == 0 &&
                  (type == SOCK_DGRAM || listen(to_.get(), 1) == 0) &&
                  connect(from_.get(), any, length) == 0,
              "join two sockets");
        if (type == SOCK_STREAM) {
            const int on = 1;
            setsockopt(from_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
            to_ = Descriptor{accept(to_.get(), nullptr, nullptr)};
        }
    }

    void pass_one() {
        const auto size = static_cast<ssize_t>(bytes_.size());
        check(send(from_.get(), bytes_.data(), size, 0) == size &&
                  recv(to_.get(), bytes_.data(), size, MSG_WAITALL) == size,
              "pass a message");
    }

private:
    Descriptor from_;
    Descriptor to_;
    std::vector<char> bytes_;
};

double median_of(std::vector<double> values) {
    std::ranges::sort(values);
    return values[values.size() / 2];
}

/// A busy host changes the emulator's speed from moment to moment, but hardly between two short
/// runs, so each run is set against one of the yardstick. The median drops those that were cut
/// into.
void measure(Flow& flow, Flow& yardstick, const std::string& name, Figures& figures) {
    constexpr int kRuns = 25;
    constexpr int kMessages = 4;
    std::vector<double> times;
    std::vector<double> ratios;
    for (int run = 0; run < kRuns; ++run) {
        times.push_back(time_one_run(kMessages, [&] { flow.pass_one(); }));
        ratios.push_back(times.back() / time_one_run(2 * kMessages, [&] { yardstick.pass_one(); }));
    }
    figures[name].push_back(median_of(times));
    figures[name + " relative"].push_back(median_of(ratios));
}

Figures packet_costs(int rounds) {
    std::map<std::string, Flow> flows;
    flows.try_emplace("udp-64", SOCK_DGRAM, 64);
    flows.try_emplace("udp-1400", SOCK_DGRAM, 1400);
    flows.try_emplace("tcp-1400", SOCK_STREAM, 1400);
    flows.try_emplace("tcp-32768", SOCK_STREAM, 32768);
    Flow yardstick;
    const Interfaces interfaces;
    const bool module = access("/sys/module/meshclock", F_OK) == 0;
    StampPrograms programs{module ? ProgramClock::tsc : ProgramClock::monotonic};
    programs.watch_port(kAgentPort, true);
    Figures figures;
    const auto measure_all = [&](const std::string& condition) {
        for (auto& [name, flow] : flows) {
            measure(flow, yardstick, name + condition, figures);
        }
    };
    for (int round = 0; round < rounds; ++round) {
        measure_all(" without");
        programs.attach();
        programs.watch_interfaces(interfaces.lowest());
        measure_all(" with");
        programs.detach();
    }
    return figures;
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 3 || !guest::in_guest()) {
        throw std::runtime_error("usage, only in the guest: cost-probe clockid DEVICE | packets N");
    }
    const bool clockid = std::string_view{argv[1]} == "clockid";
    guest::print_json(clockid ? clockid_costs(argv[2]) : packet_costs(std::stoi(argv[2])));
    return 0;
} catch (const std::exception& error) {
    std::puts(error.what());
    return 1;
}
