// SPDX-License-Identifier: MIT OR GPL-2.0
// What `meshclock source` has changed. It is laid over the files' settings after every reload.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

/// Everything here throws std::invalid_argument with the cause.
class SourceEdits {
public:
    [[nodiscard]] Settings applied_to(const Settings& files) const;

    /// `toml` is a configuration of one server, pool or peer. If it is there already with the same
    /// settings, nothing changes.
    void add(std::string_view toml, const Settings& files);
    /// `name` is as it was written, or another way to write the same address.
    void remove(const std::string& name, const Settings& files);
    /// Returns whether that is a change.
    bool set_disabled(const std::string& name, bool disabled);

    [[nodiscard]] const std::vector<std::string>& disabled() const { return disabled_; }

private:
    std::vector<Assignment> added_;
    std::vector<std::string> removed_;
    std::vector<std::string> disabled_;
};

}  // namespace meshclock
