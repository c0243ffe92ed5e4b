// SPDX-License-Identifier: MIT OR GPL-2.0
// Turns another time daemon's configuration into ours. It reads files only through `Files`.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace meshclock {
struct Settings;
}

namespace meshclock::import {

enum class Kind { chrony, ntp, timesyncd };
constexpr std::array<std::string_view, 3> kKindNames{"chrony", "ntp", "timesyncd"};

struct Files {
    /// The decoded text. Throws std::runtime_error.
    std::function<std::string(const std::string& path)> read;
    /// The paths that match a shell pattern, in order.
    std::function<std::vector<std::string>(const std::string& pattern)> match;
    /// Throws where the agent could not use the keys and certificates that the settings name.
    std::function<void(const Settings&)> check;
    /// Goes before each absolute path that is included.
    std::string root{};
};

enum class Outcome {
    dropped,   ///< It is not carried over.
    changed,   ///< It is carried over in part, or with another meaning.
    needless,  ///< The agent does that anyway, or has no such part.
};
constexpr std::array<std::string_view, 3> kOutcomeNames{"dropped", "changed", "needless"};

/// Its texts are safe to show.
struct Remark {
    std::string file;
    unsigned line = 0;  ///< 0 where it is about what the file leaves unsaid.
    std::string directive;
    Outcome outcome = Outcome::dropped;
    std::string reason;

    [[nodiscard]] std::string text() const;
};

struct Imported {
    Kind kind = Kind::chrony;
    std::vector<std::string> files;
    std::string toml;  ///< A configuration that the agent accepts.
    std::vector<Remark> remarks;
};

/// Throws std::runtime_error if the file is unreadable, of no known kind, or beyond the limits.
Imported import_configuration(const std::string& path, std::optional<Kind> kind,
                              const Files& files);

}  // namespace meshclock::import
