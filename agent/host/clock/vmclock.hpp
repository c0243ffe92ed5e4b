// SPDX-License-Identifier: MIT OR GPL-2.0
// The hypervisor's disruption marker, which changes when the machine is migrated.
#pragma once

#include <memory>
#include <optional>

#include "client/mapping.hpp"

namespace meshclock {

class VmClock {
public:
    /// Nothing until the device has been found.
    [[nodiscard]] std::optional<std::uint64_t> marker() const {
        return marker_
                   ? std::optional<std::uint64_t>{__atomic_load_n(marker_.get(), __ATOMIC_ACQUIRE)}
                   : std::nullopt;
    }

    /// Its driver may load after the agent has started.
    void look_for_device() {
        if (!marker_) {
            marker_.reset(meshclock_map_marker());
        }
    }

private:
    std::unique_ptr<const __u64, void (*)(const __u64*)> marker_{nullptr, meshclock_unmap_marker};
};

}  // namespace meshclock
