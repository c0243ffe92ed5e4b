// SPDX-License-Identifier: MIT OR GPL-2.0
// Prints what the C++ wrapper gives for the default run folder: a name and its value on each line.
#include <iostream>
#include <meshclock/meshclock.hpp>
#include <string>

namespace {

using namespace std::chrono_literals;
using libmeshclock::ChronoClock;
using libmeshclock::Time;
using std::to_string;

template <typename Fact>
void print(const char* name, Fact fact) {
    std::cout << name << ' ';
    try {
        std::cout << fact() << '\n';
    } catch (const std::system_error& error) {
        std::cout << error.what() << '\n';
    }
}

template <typename TimePoint>
std::string ns(TimePoint time) {
    return to_string(time.time_since_epoch().count());
}

template <typename Reading>
std::string bound(const std::optional<Reading>& now) {
    return now ? ns(now->earliest) + ' ' + ns(now->latest) : "none";
}

}  // namespace

int main() try {
    const libmeshclock::Clock clock;
    const auto now = clock.now();
    const auto order = [&](Time time) {
        std::cout << clock.after(time) << ' ';
        return clock.before(time);
    };
    const Time present = now ? now->time : Time{};
    print("present", [&] { return order(present); });
    print("past", [&] { return order(present - 1h); });
    print("future", [&] { return order(present + 1h); });
    print("bound", [&] { return bound(now); });
    print("tai", [&] { return bound(clock.now_tai()); });
    print("chrono", [] { return ns(ChronoClock::to_sys(ChronoClock::now())); });
    print("difference", [&] { return clock.difference().has_value(); });
    print("clockid", [&] { return clock.clockid(); });
    print("timeout", [&] { return clock.wait_until_past(present + 1h, 5ms); });
    print("left", [&] { return clock.time_until_past(present + 1h).count(); });
    print("left_fleet", [&] { return clock.time_until_past_fleet({}, 1).count(); });
    print("wait", [&] {
        const Time goal = present + 100ms;
        clock.wait_until_past(goal);
        const std::uint64_t raw = meshclock_monotonic_raw();
        return ns(goal) + ' ' + to_string(raw) + (clock.after(goal - 1ms) ? " 1" : " 0");
    });
    return 0;
} catch (const std::system_error& error) {
    std::cout << "open " << error.what() << '\n';
    return 0;
}
