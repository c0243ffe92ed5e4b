// SPDX-License-Identifier: MIT OR GPL-2.0
// Reference clocks. They are written last, since one may name another or need a server beside it.
#include <fmt/format.h>

#include <algorithm>

#include "import/plan.hpp"

namespace meshclock::import {
namespace {

// Far more than a hypervisor's clock is likely to be out.
constexpr double kLoneClockError = 1;

/// What numbers a pulse, as a field in TOML. Without it the node's own time does.
std::string numbering_of(const PlannedClock& pulse, std::span<const PlannedClock> clocks) {
    const auto gives_time = [](const PlannedClock& clock) { return !clock.pulse; };
    auto other = std::ranges::find(clocks, pulse.lock, &PlannedClock::refid);
    if (other == clocks.end() && std::ranges::count_if(clocks, gives_time) == 1) {
        other = std::ranges::find_if(clocks, gives_time);
    }
    if (other == clocks.end() || other->pulse) {
        throw Unusable("it is locked to no clock that is carried over");
    }
    return ", numbered_by = " + toml_string(other->name);
}

}  // namespace

void Plan::write_clocks() {
    std::ranges::stable_sort(clocks, {}, &PlannedClock::pulse);
    const bool bounded = draft.has("servers") || draft.has("pools") || draft.has("peers") ||
                         std::ranges::any_of(clocks, [](const PlannedClock& clock) {
                             return clock.error && !clock.pulse && !clock.noselect;
                         });
    for (const PlannedClock& clock : clocks) {
        draft.attempt(clock.directive, [&] {
            std::string fields = clock.fields;
            if (clock.error || !bounded) {
                fields += ", error = " + toml_number(clock.error.value_or(kLoneClockError));
            }
            fields += clock.lock.empty() ? "" : numbering_of(clock, clocks);
            draft.put("refclocks", "{ " + fields + " }");
            draft.remark(
                clock.directive, Outcome::changed,
                clock.error ? "check its `error`, which the bound takes on trust; it is a guess "
                              "from this line"
                : bounded   ? "the line states no error, so the other sources give the bound; give "
                              "`error` if you know it"
                          : "the line states no error and there is no other source, so `error` is "
                            "a wide guess; give the true one, or take it out and add a server");
        });
    }
}

}  // namespace meshclock::import
