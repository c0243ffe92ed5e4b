// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: history-year STATE_DIR
// Writes the history of a made-up host for 2026, through the agent's own recorder and store. Its
// selection changes every half hour, and every few days it has an outage or is switched off.
#include <fmt/format.h>

#include <random>

#include "history/recorder.hpp"
#include "history/store.hpp"

namespace {

using namespace meshclock;
using namespace meshclock::history;

constexpr Duration kTurn = 5s;
constexpr double kDrift = 15e-6;

class MadeUpHost {
public:
    void turn() {
        const Duration off = chance(4 * 24h) ? 2h : 0h;
        outage_ = chance(2 * 24h) ? uniform(10min) : std::max(outage_ - kTurn, Duration{});
        seen_.time += kTurn + off;
        seen_.system_time = seen_.time + uniform(2us) + (chance(3h) ? uniform(20us) : 0us);
        seen_.bound += from_seconds(kDrift * to_seconds(outage_ > 0s ? kTurn : 1s));
        const Sighting end = seen_;
        seen_.status = outage_ > 0s ? MESHCLOCK_HOLDOVER : MESHCLOCK_SYNCHRONIZED;
        seen_.bound = outage_ > 0s ? seen_.bound : 35us + uniform(10us);
        seen_.fleet_bound = seen_.bound / 2;
        recorder.observe(kTurn + off, end, seen_);
        if (off > 0s) {
            recorder.note("start", "meshclockd started");
        }
        if (chance(30min)) {
            std::vector<std::string> names;
            for (int i = random_() % 2 == 0 ? 1 : 2; i <= 4; ++i) {
                names.push_back(fmt::format("time{}.dc1.example.net", i));
            }
            recorder.set_sources(names, {2, 1, names.front(), "GPS"});
        }
    }

    [[nodiscard]] Timestamp now() const { return seen_.time; }

private:
    bool chance(Duration once_in) { return uniform(once_in) < kTurn; }
    Duration uniform(Duration most) { return Duration{random_() % most.count()}; }

    std::mt19937_64 random_{1};  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same year each time.
    Duration outage_{};
    Sighting seen_{Timestamp{1'767'225'600s}, MESHCLOCK_SYNCHRONIZED, Timestamp{1'767'225'600s}};

public:
    Recorder recorder{seen_};
};

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 2) {
        throw std::invalid_argument("give a state folder");
    }
    const std::string folder = fmt::format("{}/{}", argv[1], kFolder);
    MadeUpHost host;
    const Timestamp start = host.now();
    for (int day = 1; day <= 365; ++day) {
        while (host.now() < start + day * 24h) {
            host.turn();
        }
        append(folder, host.recorder.finished);
        tidy(folder, 400);
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "history-year: %s\n", error.what());
    return 1;
}
