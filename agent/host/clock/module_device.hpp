// SPDX-License-Identifier: MIT OR GPL-2.0
// The module's device, as its one writer holds it.
#pragma once

#include "host/clock/page_mapping.hpp"

namespace meshclock {

class ModuleDevice {
public:
    /// Leaves in force what an earlier agent published. Throws SystemError, as do the next two.
    ModuleDevice();

    void publish(const meshclock_update& update) const;

    /// Says that the updates to come rest on no earlier measurement. The module refuses them until
    /// then, once it has withdrawn the time by itself.
    void start_afresh() const;

    /// The one in force.
    [[nodiscard]] meshclock_formula formula(std::size_t offset = 0) const;
    [[nodiscard]] int ptp_index() const { return page_->ptp_index; }

private:
    [[nodiscard]] bool claim() const;

    Descriptor device_;
    PageMapping page_;
};

}  // namespace meshclock
