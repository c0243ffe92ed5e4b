// SPDX-License-Identifier: MIT OR GPL-2.0
// A page in memory, which another program cannot turn into SIGBUS by truncating its file.
#pragma once

#include <meshclock/page.h>

#include <memory>
#include <string>

#include "host/process/descriptor.hpp"

namespace meshclock {

struct UnmapPage {
    void operator()(meshclock_page* page) const;
};
using PageMapping = std::unique_ptr<meshclock_page, UnmapPage>;

/// Without a descriptor, a page of zeros. `name` is for the SystemError that it may throw.
PageMapping map_page(const Descriptor& fd, int protection, const std::string& name);

/// While it lives, a bus error of this thread in the page turns the mapping into zeros that belong
/// to no file, and the access goes ahead there.
class BusErrorGuard {
public:
    explicit BusErrorGuard(const PageMapping& page);
    ~BusErrorGuard();
    BusErrorGuard(const BusErrorGuard&) = delete;
    BusErrorGuard& operator=(const BusErrorGuard&) = delete;

private:
    void* outer_;
};

}  // namespace meshclock
