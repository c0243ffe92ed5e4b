// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock simulate: runs a scenario file.
#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <memory>

#include "base/text.hpp"
#include "cli/command.hpp"
#include "cli/simulation_output.hpp"
#include "host/process/text_file.hpp"
#include "sim/random_faults.hpp"
#include "sim/random_fleet.hpp"
#include "sim/scenario_file.hpp"

namespace meshclock::cli {
namespace {

// Room for a million lines of nodes and links.
constexpr FileKind kScenario{"a scenario", 64, FileKind::From::any_file_or_stdin};

constexpr std::string_view kRandomFleet = "random-fleet";

struct Arguments {
    std::string scenario;
    std::string csv;
    std::optional<std::uint64_t> seed;
    std::optional<std::uint64_t> runs;
    bool log = false;
    bool print = false;
};

/// A terminal gets one line that is rewritten. A log gets a line for each quarter.
class ProgressLine {
public:
    void operator()(double done) {
        const int percent = static_cast<int>(done * 100) / step_ * step_;
        if (percent != shown_) {
            shown_ = percent;
            fmt::print(stderr, "simulating: {}%{}", percent, terminal_ ? '\r' : '\n');
        }
    }

    void erase() const { fmt::print(stderr, "{}", terminal_ ? "\033[K" : ""); }

private:
    bool terminal_ = isatty(STDERR_FILENO) != 0;
    int step_ = terminal_ ? 1 : 25;
    int shown_ = -1;
};

/// Before the run, which may be long. Whatever the file holds is kept until there is a result.
void check_writable(const Arguments& arguments) {
    std::error_code absent;
    if (std::filesystem::equivalent(arguments.csv, arguments.scenario, absent)) {
        throw std::runtime_error("--csv names the scenario itself; give it another file");
    }
    if (!std::ofstream(arguments.csv, std::ios::app)) {
        throw std::runtime_error(fmt::format("cannot write {}: {}; give --csv another place",
                                             printable(arguments.csv), std::strerror(errno)));
    }
}

std::string text_of(const Arguments& arguments, std::uint64_t seed) {
    // TOML's integers are signed.
    constexpr std::uint64_t kSeedBits = ~std::uint64_t{0} >> 1U;
    if (arguments.scenario == kRandomFleet) {
        return sim::random_fleet(seed & kSeedBits);
    }
    return arguments.scenario == "random" ? sim::random_faults(seed & kSeedBits)
                                          : read_text(arguments.scenario, kScenario);
}

int run_many(const Arguments& arguments, std::uint64_t runs, const CommonOptions& common) {
    if (runs == 0 || arguments.log || !arguments.csv.empty()) {
        throw std::runtime_error(
            "--runs must be at least 1, and gives only totals; for --log or --csv, run one seed");
    }
    ProgressLine progress;
    sim::Tally tally;
    tally.ignores_utc = arguments.scenario == kRandomFleet;
    while (tally.runs < runs) {
        const std::uint64_t seed = arguments.seed.value_or(1) + tally.runs;
        const sim::Scenario scenario =
            sim::parse_scenario(text_of(arguments, seed), arguments.scenario, seed);
        tally.add(scenario, sim::simulate(scenario));
        progress(static_cast<double>(tally.runs) / static_cast<double>(runs));
    }
    progress.erase();
    fmt::print("{}", common.json ? tally_json(tally) : tally_table(tally));
    return tally.violated.empty() && tally.stuck.empty() ? 0 : 1;
}

int run(const Arguments& arguments, const CommonOptions& common) {
    if (arguments.runs && !arguments.print) {
        return run_many(arguments, *arguments.runs, common);
    }
    const std::string text = text_of(arguments, arguments.seed.value_or(1));
    if (arguments.print) {
        fmt::print("{}", text);
        return 0;
    }
    sim::Scenario scenario = sim::parse_scenario(text, arguments.scenario, arguments.seed);
    if (scenario.name.empty()) {
        scenario.name = std::filesystem::path(arguments.scenario).stem();
    }
    if (!arguments.csv.empty()) {
        check_writable(arguments);
    }
    ProgressLine progress;
    const sim::Result result = sim::simulate(scenario, std::ref(progress));
    progress.erase();
    if (arguments.log) {
        fmt::print(stderr, "{}", simulation_log(scenario, result));
    }
    fmt::print("{}", common.json ? simulation_json(scenario, result)
                                 : simulation_tables(scenario, result));
    if (!arguments.csv.empty()) {
        write_text(arguments.csv, simulation_csv(result));
    }
    return 0;
}

}  // namespace

Command simulate_command() {
    auto arguments = std::make_shared<Arguments>();
    return {
        .name = "simulate",
        .help = "Run the agent on a simulated network, and measure its true error",
        .options = {{"scenario",
                     "A scenario file, in TOML, or `random` or `random-fleet` for random faults",
                     &arguments->scenario},
                    {"--seed", "Use this seed, not the scenario's", &arguments->seed},
                    {"--runs", "Run this many seeds, and fail if any breaks the rules",
                     &arguments->runs},
                    {"--log", "Write the agents' logs to the standard error", &arguments->log},
                    {"--print", "Write the scenario, and do not run it", &arguments->print},
                    {"--csv", "Also write every sampled instant to this file", &arguments->csv}},
        .run = [arguments](const CommonOptions& common) { return run(*arguments, common); }};
}

}  // namespace meshclock::cli
