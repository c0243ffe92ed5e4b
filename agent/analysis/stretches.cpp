// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/stretches.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace meshclock::analysis {
namespace {

constexpr std::size_t kMostStretches = 100'000;
constexpr std::size_t kMostWarnings = 1000;

}  // namespace

const Exchange* Stretches::last_of(const std::string& source) const {
    const auto stretch = open_.find(source);
    return stretch != open_.end() ? &stretch->second.last : nullptr;
}

void Stretches::begin(const Rows& rows, const Row& row, const Stretch& stretch) {
    if (begun_ == kMostStretches) {
        throw rows.error(
            row, fmt::format("over {} links have begun by this row; replay the log in parts",
                             kMostStretches));
    }
    if (const auto earlier = open_.find(stretch.source); earlier != open_.end()) {
        end(earlier);
    } else if (open_.size() == kMostOpenStretches) {
        end(std::ranges::min_element(open_, {},
                                     [](const auto& each) { return each.second.last_used; }));
    }
    open_.emplace(stretch.source, OpenStretch{begun_++, ExchangeCheck{stretch}});
    sink_.begin(stretch);
}

void Stretches::add(const Rows& rows, const Row& row, const std::string& source,
                    const RecordedExchange& recorded) {
    OpenStretch& stretch = open_.at(source);
    stretch.last = recorded.exchange;
    stretch.last_used = ++exchanges_;
    stretch.check.admit(rows, row, recorded.exchange);
    sink_.add(stretch.index, recorded);
}

void Stretches::end(Open::iterator stretch) {
    sink_.end(stretch->second.index);
    open_.erase(stretch);
}

void Stretches::end_all() {
    while (!open_.empty()) {
        end(open_.begin());
    }
}

void Stretches::warn(const Rows& rows, const Row& row, std::string_view text) {
    if (warnings_.size() < kMostWarnings) {
        warnings_.emplace_back(rows.error(row, text).what());
    } else {
        ++warnings_not_shown_;
    }
}

std::vector<std::string> Stretches::finish() && {
    end_all();
    if (warnings_not_shown_ > 0) {
        warnings_.push_back(fmt::format("{} more warnings are not shown", warnings_not_shown_));
    }
    return std::move(warnings_);
}

}  // namespace meshclock::analysis
