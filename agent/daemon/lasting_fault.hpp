// SPDX-License-Identifier: MIT OR GPL-2.0
// The fault of something that is tried again and again. It is logged when it begins or changes.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include "daemon/log.hpp"

namespace meshclock {

class LastingFault {
public:
    LastingFault() = default;
    /// The warning ends with `consequence`. `recovery`, if there is one, is logged when it is over.
    explicit LastingFault(std::string consequence, std::string recovery = "")
        : consequence_(std::move(consequence)), recovery_(std::move(recovery)) {}

    /// Empty while all is well.
    [[nodiscard]] const std::string& cause() const { return cause_; }

    /// How a try has ended, if one has: with an error, or with an empty string.
    void note(const std::optional<std::string>& outcome) {
        if (!outcome || std::exchange(cause_, *outcome) == *outcome) {
            return;
        }
        if (!cause_.empty()) {
            log_warning(consequence_.empty() ? cause_ : cause_ + "; " + consequence_);
        } else if (!recovery_.empty()) {
            log_info(recovery_);
        }
    }

    /// False if `step` throws.
    template <typename Step>
    bool attempt(Step step) try {
        step();
        note("");
        return true;
    } catch (const std::runtime_error& error) {
        note(error.what());
        return false;
    }

private:
    std::string consequence_;
    std::string recovery_;
    std::string cause_;
};

}  // namespace meshclock
