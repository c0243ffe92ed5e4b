// SPDX-License-Identifier: MIT OR GPL-2.0
// The configuration being written. Nothing enters it that the agent would refuse.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "import/directive.hpp"
#include "import/import.hpp"

namespace meshclock::import {

/// A TOML string. Throws Unusable if `text` is not printable.
std::string toml_string(std::string_view text);
std::string toml_number(double value);

class Draft {
public:
    /// A key and its value in TOML, or one more item of a list.
    using Entry = std::pair<std::string, std::string>;

    explicit Draft(const Files& files) : files_(files) {}

    /// Takes all the entries, or throws Unusable with the agent's reason and takes none.
    void put(const std::vector<Entry>& entries);
    void put(std::string key, std::string value) { put({{std::move(key), std::move(value)}}); }
    [[nodiscard]] bool has(std::string_view key) const;

    void remark(const Directive& directive, Outcome outcome, std::string_view reason);

    /// Runs `step`, and if it throws Unusable, remarks that the directive was dropped.
    bool attempt(const Directive& directive, const std::function<void()>& step);

    /// Fills in the text and the remarks.
    void finish(Imported& imported);

private:
    void check(const std::string& toml) const;

    const Files& files_;
    std::vector<Entry> entries_;
    std::vector<std::pair<std::size_t, Remark>> remarks_;
};

}  // namespace meshclock::import
