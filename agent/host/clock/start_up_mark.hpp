// SPDX-License-Identifier: MIT OR GPL-2.0
// A file in the run folder which says that, in this boot, the system clock is past its start-up.
// An agent that is stopped takes it away. One that crashes or loses its counter leaves it, so that
// its successor, which nobody asked for, does not step the clock as at a start-up.
#pragma once

#include <string>

namespace meshclock {

class StartUpMark {
public:
    explicit StartUpMark(const std::string& run_dir) : path_(run_dir + "/started-up") {}

    [[nodiscard]] bool is_set() const;
    /// Throws SystemError.
    void set() const;
    void clear() const;

private:
    std::string path_;
};

}  // namespace meshclock
