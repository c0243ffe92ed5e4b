// SPDX-License-Identifier: MIT OR GPL-2.0
// What the readers of logs share: the stretches of several sources, and warnings, within limits.
#pragma once

#include <map>

#include "analysis/recording.hpp"

namespace meshclock::analysis {

/// A daemon has fewer sources at once, so beyond this the one that has been silent longest is gone.
constexpr std::size_t kMostOpenStretches = 1024;

/// Hands each source's exchanges to a sink. No log can make it use up the memory.
class Stretches {
public:
    explicit Stretches(ExchangeSink& sink) : sink_(sink) {}

    /// Null unless the source has an open stretch.
    [[nodiscard]] const Exchange* last_of(const std::string& source) const;
    [[nodiscard]] bool none_began() const { return begun_ == 0; }

    /// Ends the earlier stretch of the same source. An exchange must follow.
    void begin(const Rows& rows, const Row& row, const Stretch& stretch);
    /// To a source that is open. Throws as ExchangeCheck does.
    void add(const Rows& rows, const Row& row, const std::string& source,
             const RecordedExchange& recorded);
    void end_all();

    void warn(const Rows& rows, const Row& row, std::string_view text);
    /// Ends every stretch, and gives the warnings.
    std::vector<std::string> finish() &&;

private:
    struct OpenStretch {
        std::size_t index;
        ExchangeCheck check;
        Exchange last{};
        std::uint64_t last_used = 0;
    };
    using Open = std::map<std::string, OpenStretch>;

    void end(Open::iterator stretch);

    ExchangeSink& sink_;
    Open open_;  ///< By source: the stretch that its next row joins.
    std::size_t begun_ = 0;
    std::uint64_t exchanges_ = 0;
    std::vector<std::string> warnings_;
    std::size_t warnings_not_shown_ = 0;
};

}  // namespace meshclock::analysis
