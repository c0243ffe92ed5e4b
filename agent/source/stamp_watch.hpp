// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <optional>

#include "base/stamp.hpp"

namespace meshclock {

struct StampSources {
    StampSource tx = StampSource::none;
    StampSource rx = StampSource::none;

    bool operator==(const StampSources&) const = default;
};

/// Tells a missed stamp, which costs one sample, from a lasting change of where a link is stamped.
class StampWatch {
public:
    enum class Finding { usual, odd, changed };

    Finding add(StampSources sources) {
        if (usual_ == StampSources{}) {
            usual_ = sources;
        }
        run_ = sources == last_ ? run_ + 1 : 1;
        odd_run_ = sources == usual_ ? 0 : odd_run_ + 1;
        last_ = sources;
        if (sources == usual_) {
            return Finding::usual;
        }
        const bool worse = sources.tx < usual_.tx || sources.rx < usual_.rx;
        missed_ += worse ? 1 : 0;
        if (odd_run_ < kOddToChange && (worse || run_ < kBetterToChange)) {
            return Finding::odd;
        }
        usual_ = sources;
        odd_run_ = 0;
        return Finding::changed;
    }

    [[nodiscard]] StampSources usual() const { return usual_; }
    [[nodiscard]] std::uint64_t missed() const { return missed_; }

private:
    static constexpr unsigned kBetterToChange = 2;
    static constexpr unsigned kOddToChange = 6;

    StampSources usual_;
    StampSources last_;
    unsigned run_ = 0;
    unsigned odd_run_ = 0;
    std::uint64_t missed_ = 0;
};

}  // namespace meshclock
