// SPDX-License-Identifier: MIT OR GPL-2.0
// The writer of the page that applications read.
#pragma once

#include <meshclock/page.h>

#include <memory>
#include <string>

#include "host/clock/counter.hpp"

namespace meshclock {

/// Opening one leaves in force what an earlier agent published in this boot.
class Publisher {
public:
    /// Feeds the module. Throws SystemError.
    static std::unique_ptr<Publisher> to_module();

    /// Writes a file in the run folder. Throws SystemError.
    static std::unique_ptr<Publisher> to_file(const std::string& run_dir, const Counter& counter);

    /// Keeps the formula for this process alone.
    static std::unique_ptr<Publisher> to_memory(const Counter& counter);

    virtual ~Publisher() = default;

    /// Throws SystemError for an update that is not valid.
    virtual void publish(const meshclock_update& update) = 0;

    /// Says that the updates to come rest on no earlier measurement. The module refuses them until
    /// then, once it has withdrawn the time by itself.
    virtual void start_afresh() {}

    /// Tells a file's readers whether the module has the same time.
    virtual void set_in_module(bool /*fed*/) {}

    [[nodiscard]] virtual const meshclock_page& page() const = 0;

    /// The one in force.
    [[nodiscard]] meshclock_formula formula() const;
};

}  // namespace meshclock
