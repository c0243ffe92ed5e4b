// SPDX-License-Identifier: MIT OR GPL-2.0
#include "history/record.hpp"

#include <algorithm>

namespace meshclock::history {
namespace {

// The files keep times to a millisecond.
constexpr Duration kSeam = 2ms;
constexpr std::size_t kLongestSources = 200;
constexpr std::string_view kMoreSources = " ...";

}  // namespace

ErrorRecord ErrorRecord::of(Duration error, Duration length) {
    ErrorRecord record{error};
    std::ranges::transform(kLimits, record.over.begin(),
                           [&](Duration limit) { return error > limit ? length : 0s; });
    return record;
}

void ErrorRecord::absorb(const ErrorRecord& other) {
    worst = std::max(worst, other.worst);
    std::ranges::transform(over, other.over, over.begin(), std::plus{});
}

std::string_view Span::status() const {
    return unsynchronized > 0s ? "unsynchronized" : holdover > 0s ? "holdover" : "synchronized";
}

bool Span::is_followed_by(const Span& next) const {
    return std::chrono::abs(next.start - end()) <= kSeam;
}

void Span::absorb(const Span& next) {
    length = next.end() - start;
    holdover += next.holdover;
    unsynchronized += next.unsynchronized;
    published.absorb(next.published);
    system.absorb(next.system);
    if (next.offset && (!offset || std::chrono::abs(*next.offset) > std::chrono::abs(*offset))) {
        offset = next.offset;
    }
    fleet_bound = std::max(fleet_bound, next.fleet_bound);
    if (!next.chain.leader.empty() || chain.leader.empty()) {
        chain = next.chain;
    }
    for (std::string_view rest = next.sources != sources ? std::string_view{next.sources} : "";
         !rest.empty();) {
        const std::size_t end = std::min(rest.find(' '), rest.size());
        add_source(rest.substr(0, end));
        rest.remove_prefix(std::min(end + 1, rest.size()));
    }
}

void Span::add_source(std::string_view name) {
    std::string word{name};
    std::ranges::replace(word, ' ', '_');
    if (sources.ends_with(kMoreSources) ||
        (' ' + sources + ' ').find(' ' + word + ' ') != std::string::npos) {
        return;
    }
    sources += sources.size() + word.size() > kLongestSources ? std::string{kMoreSources}
               : sources.empty()                              ? word
                                                              : ' ' + word;
}

}  // namespace meshclock::history
