// SPDX-License-Identifier: MIT OR GPL-2.0
// What the command line asks on the control socket: a line with the verb, and then its argument.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace meshclock {

struct ControlRequest {
    enum class Verb { add, remove, enable, disable, reload, config };
    static constexpr std::string_view kVerbs[] = {"add",     "remove", "enable",
                                                  "disable", "reload", "config"};
    static constexpr std::string_view kHead = "meshclock-control 1 ";
    static constexpr std::size_t kLongest = 4096;

    Verb verb = Verb::config;
    std::string argument{};  ///< A source's name, or for `add` its entry in TOML.

    /// Throws std::invalid_argument.
    static ControlRequest parse(std::string_view text) {
        if (text.size() > kLongest) {
            throw std::invalid_argument("the request is over 4096 bytes");
        }
        const std::size_t end = text.find('\n');
        if (text.starts_with(kHead) && end != std::string_view::npos) {
            const auto* verb =
                std::ranges::find(kVerbs, text.substr(kHead.size(), end - kHead.size()));
            if (verb != std::end(kVerbs)) {
                return {static_cast<Verb>(verb - kVerbs), std::string{text.substr(end + 1)}};
            }
        }
        throw std::invalid_argument(
            "the agent does not know this request; use the meshclock that came with it");
    }

    [[nodiscard]] std::string text() const {
        return std::string{kHead}.append(kVerbs[static_cast<int>(verb)]) + '\n' + argument;
    }
};

struct ControlAnswer {
    std::vector<std::string> changes{};
    std::vector<std::string> awaiting_restart{};
    std::string config{};
};

}  // namespace meshclock
