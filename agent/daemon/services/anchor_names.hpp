// SPDX-License-Identifier: MIT OR GPL-2.0
// Finds the anchors' addresses, and whether this host is one of them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "daemon/service.hpp"
#include "daemon/services/name_watch.hpp"

namespace meshclock {

/// Looks the anchors up, and blocks. Throws std::invalid_argument if a name has several addresses,
/// or two entries are one host. A name that has none is let through, since DNS may be down.
void check_anchor_names(const Settings& settings);

class AnchorNames {
public:
    explicit AnchorNames(const Agent& agent) : agent_(&agent) {}

    /// Takes up the settings, and gives the node its anchors.
    void apply_settings(Cycles now);

    [[nodiscard]] bool has_result() const;

    /// Looks again where that is due, and returns when it next will be. Times are in seconds.
    std::optional<double> review(double seconds, Cycles now);

    /// The other members of each set that this host is in. The anchors are each other's peers.
    [[nodiscard]] const std::vector<SourceSetting>& peers() const { return peers_; }

    void describe(FleetStatus& status) const;

private:
    struct Entry {
        AnchorSetting setting;
        std::vector<Endpoint> addresses{};
        std::optional<NameWatch> watch{};
    };

    AnchorSet place_among(const std::vector<Entry>& entries, std::string& problem);
    void place(Cycles now);

    const Agent* agent_;
    std::vector<std::vector<Entry>> sets_;
    std::vector<SourceSetting> peers_;
    std::string problem_;
    double next_look_ = 0;  ///< At this host's own addresses, which may come late.
    double look_interval_ = 1;
};

}  // namespace meshclock
