// SPDX-License-Identifier: MIT OR GPL-2.0
// chrony's `refclock` lines.
#include <fmt/format.h>

#include <algorithm>

#include "import/plan.hpp"

namespace meshclock::import {
namespace {

// A receiver that is said to be more precise than this passes its pulse on.
constexpr double kCoarsestPulse = 1e-3;

/// `precision` is only the scatter of the samples, and says nothing of how wrong a PHC is.
std::optional<double> error_of(const std::string& driver, bool pulse, Options& options) {
    const auto delay = options.take_number("delay");
    if (!delay && driver == "phc" && !pulse) {
        return std::nullopt;
    }
    const auto precision = options.take_number("precision");
    if (delay) {
        return *delay / 2 + precision.value_or(0);
    }
    const bool fine = pulse || (precision && *precision < kCoarsestPulse);
    return std::max(fine ? kPulseError : kSentenceError, precision.value_or(0));
}

/// Takes the driver's own options that describe a pulse, and gives their fields in TOML.
std::string pulse_fields(bool on_phc, std::vector<std::string>& parts, Options& options) {
    const auto take_number = [&parts](const std::string& prefix) {
        const auto part = std::ranges::find_if(
            parts, [&](const std::string& any) { return any.starts_with(prefix); });
        const double number = part != parts.end() ? number_in(part->substr(prefix.size())) : 0;
        std::erase_if(parts, [&](const std::string& any) { return any.starts_with(prefix); });
        return number;
    };
    if (options.take_number("rate").value_or(1) != 1) {
        throw Unusable("there must be one pulse a second");
    }
    std::string fields = std::erase(parts, "clear") > 0 ? ", edge = \"falling\"" : "";
    if (on_phc) {
        const double pin = take_number("pin=");
        const auto width = options.take_number("width");
        fields += ", channel = " + toml_number(take_number("channel="));
        fields += pin >= 0 ? ", pin = " + toml_number(pin) : "";
        fields += width ? ", width = " + toml_number(*width) : "";
    }
    return fields;
}

}  // namespace

void add_chrony_clock(Plan& plan, const Directive& directive) {
    plan.named_a_source = true;
    const std::string driver = lower_case(directive.word(1));
    std::vector<std::string> parts = split(directive.word(2), ":");
    Options options{directive, 3, "pps prefer noselect trust require tai local"};
    if (!among(driver, "phc pps sock shm") || parts.empty()) {
        throw Unusable("only PHC, PPS, SOCK and SHM clocks are read");
    }
    const std::string where = driver == "shm" ? toml_number(number_in(parts[0])) : parts[0];
    parts.erase(parts.begin());
    const bool pulse = driver == "pps" || (driver == "phc" && std::erase(parts, "extpps") > 0);
    const auto lock = options.take("lock");
    if (options.take("local") || (!pulse && (options.take("pps") || lock))) {
        throw Unusable("only a PPS device and a PHC's extpps may give less than the whole time");
    }
    PlannedClock clock{
        .directive = directive,
        .fields = fmt::format("{} = {}", driver, driver == "shm" ? where : toml_string(where)),
        .name = driver + ':' + where,
        .error = error_of(driver, pulse, options),
        .pulse = pulse,
        .refid = directive.word(1).substr(0, 3) + std::to_string(plan.clocks.size()),
        .lock = lock.value_or("")};
    clock.fields += pulse
                        ? pulse_fields(driver == "phc", parts, options)
                        : fmt::format(", timescale = \"{}\"", options.take("tai") ? "tai" : "utc");
    const auto offset = options.take_number("offset");
    pass_over(plan.draft, directive, options, "poll dpoll filter", kOwnSampling);
    pass_over(plan.draft, directive, options, "pps", "this driver gives a pulse anyway");
    pass_over(plan.draft, directive, options, "precision", "the agent measures the scatter");
    std::string lost;
    for (const std::string& part : parts) {
        lost += (lost.empty() ? "" : ", ") + part;
    }
    plan.add_refclock(std::move(clock), offset, options, lost);
}

}  // namespace meshclock::import
