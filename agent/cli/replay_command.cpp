// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock replay: estimates again from recorded exchanges.
#include <fmt/format.h>

#include <filesystem>
#include <memory>

#include "base/text.hpp"
#include "cli/command.hpp"
#include "cli/replay_csv.hpp"
#include "cli/replay_output.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

struct Arguments {
    std::string file;
    std::string estimator;
    std::string csv;
    StampFileOptions stamp_file;
    std::optional<double> max_drift_ppm;
    bool no_prediction = false;
    std::optional<double> rate_threshold;
    std::optional<double> offset_window;
    std::optional<double> offset_scale;
};

void check_range(std::string_view option, std::optional<double> value, double least, double most) {
    if (value && !(*value >= least && *value <= most)) {
        throw std::runtime_error(
            fmt::format("{} is {}; give a value from {} to {}", option, *value, least, most));
    }
}

void check_ranges(const Arguments& arguments) {
    if (const auto period = arguments.stamp_file.period; period && !is_plausible({*period})) {
        throw std::runtime_error(fmt::format(
            "--period is {}; give the seconds in one cycle, such as 5e-10 for 2 GHz", *period));
    }
    check_range("--reference-offset", arguments.stamp_file.reference_offset, -4e9, 4e9);
    check_range("--max-drift-ppm", arguments.max_drift_ppm, 0, 10000);
    check_range("--rate-threshold", arguments.rate_threshold, 1e-9, 10);
    check_range("--offset-window", arguments.offset_window, 1e-3, 86400);
    check_range("--offset-scale", arguments.offset_scale, 1e-9, 10);
}

std::optional<TscNtpParameters> variant_of(const Arguments& arguments) {
    if (!arguments.no_prediction && !arguments.rate_threshold && !arguments.offset_window &&
        !arguments.offset_scale) {
        return std::nullopt;
    }
    const TscNtpParameters paper;
    // The constants that are defined in terms of these follow them.
    return TscNtpParameters{
        .rate_threshold = arguments.rate_threshold.value_or(paper.rate_threshold),
        .offset_window = arguments.offset_window.value_or(paper.offset_window),
        .offset_scale = arguments.offset_scale.value_or(paper.offset_scale),
        .linear_prediction = !arguments.no_prediction};
}

ReplayOptions options_of(const Arguments& arguments) {
    check_ranges(arguments);
    ReplayOptions options{estimator_named(arguments.estimator), variant_of(arguments)};
    if (!arguments.estimator.empty() && !options.estimator) {
        throw std::runtime_error(
            fmt::format("there is no --estimator {}; use {} or {}", printable(arguments.estimator),
                        name_of(EstimatorKind::adaptive), name_of(EstimatorKind::tsc_ntp)));
    }
    if (options.variant && options.estimator != EstimatorKind::tsc_ntp) {
        throw std::runtime_error(
            "--no-prediction, --rate-threshold, --offset-window and --offset-scale are the "
            "paper's; add --estimator tsc-ntp");
    }
    if (arguments.max_drift_ppm) {
        options.max_drift = *arguments.max_drift_ppm * 1e-6;
    }
    return options;
}

void check_csv_is_no_input(const std::string& csv, const Recording& recording) {
    std::error_code absent;
    for (const std::string& file : recording.files) {
        if (std::filesystem::equivalent(csv, file, absent)) {
            throw std::runtime_error("--csv names the recording itself; give it another file");
        }
    }
}

int run(const Arguments& arguments, const CommonOptions& common) {
    const ReplayOptions options = options_of(arguments);
    ReplayCsv csv;
    auto [recording, replays] =
        replay(arguments.file, arguments.stamp_file, options,
               arguments.csv.empty() ? StepObserver{} : std::bind_front(&ReplayCsv::add, &csv));
    check_csv_is_no_input(arguments.csv, recording);

    bool faithful = true;
    for (const Replay& result : replays) {
        const Stretch& stretch = result.stretch;
        if (result.mismatches.value_or(0) > 0) {
            const bool same_release = stretch.release == MESHCLOCK_VERSION;
            faithful = faithful && !same_release;
            recording.warnings.push_back(
                fmt::format("{} estimates of {} differ from those logged; {}", *result.mismatches,
                            stretch.source,
                            same_release ? "the log was altered, or comes from another build"
                                         : "release " + stretch.release + " wrote them"));
        }
    }
    if (!arguments.csv.empty()) {
        csv.write(arguments.csv, replays);
    }
    for (const std::string& warning : recording.warnings) {
        fmt::print(stderr, "meshclock: {}\n", printable(warning));
    }
    fmt::print("{}",
               common.json ? replay_json(recording, replays) : replay_tables(recording, replays));
    return faithful ? 0 : 1;
}

}  // namespace

Command replay_command() {
    auto arguments = std::make_shared<Arguments>();
    return {
        .name = "replay",
        .help = "Estimate again from a stamp log, chrony's or ntpd's log, or a file of stamps",
        .options =
            {{"file", "A stamp log, measurements.log, rawstats, or rows of t1 to t4",
              &arguments->file},
             {"--estimator", "adaptive or tsc-ntp (default: the log's, or adaptive)",
              &arguments->estimator},
             {"--csv", "Also write every exchange's estimate to this file", &arguments->csv},
             {"--max-drift-ppm", "The drift that the bound allows", &arguments->max_drift_ppm},
             {"--period", "Stamp file: the seconds in one counter cycle (default: inferred)",
              &arguments->stamp_file.period},
             {"--reference-offset",
              "Stamp file: the seconds by which its reference is ahead of UTC (default: inferred)",
              &arguments->stamp_file.reference_offset},
             {"--no-prediction", "tsc-ntp: do not use the local rate in the offset",
              &arguments->no_prediction},
             {"--rate-threshold", "tsc-ntp: E*, in seconds", &arguments->rate_threshold},
             {"--offset-window", "tsc-ntp: tau', in seconds", &arguments->offset_window},
             {"--offset-scale", "tsc-ntp: E, in seconds", &arguments->offset_scale}},
        .run = [arguments](const CommonOptions& common) { return run(*arguments, common); }};
}

}  // namespace meshclock::cli
