// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/module_device.hpp"

#include <fcntl.h>
#include <meshclock/device.h>
#include <meshclock/reader.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

namespace meshclock {
namespace {

std::string_view cure_for_claim(int error) {
    switch (error) {
        case EACCES:
        case EPERM:
            return "it takes CAP_SYS_TIME";
        case EBUSY:
            return "another agent feeds it";
        case EPROTO:
            return "load the module that was built with this agent";
        default:
            return {};
    }
}

}  // namespace

ModuleDevice::ModuleDevice() : device_(open(MESHCLOCK_DEVICE, O_RDONLY | O_CLOEXEC)) {
    if (!device_ || !claim()) {
        const int error = errno;
        throw SystemError(error, "feed " MESHCLOCK_DEVICE, cure_for_claim(error));
    }
    page_ = map_page(device_, PROT_READ, MESHCLOCK_DEVICE);
}

bool ModuleDevice::claim() const {
    const std::uint32_t version = MESHCLOCK_PAGE_VERSION;
    return ioctl(device_.get(), MESHCLOCK_IOC_CLAIM, &version) == 0;
}

void ModuleDevice::publish(const meshclock_update& update) const {
    if (ioctl(device_.get(), MESHCLOCK_IOC_UPDATE, &update) != 0) {
        throw SystemError(errno, "update " MESHCLOCK_DEVICE);
    }
}

void ModuleDevice::start_afresh() const {
    if (!claim()) {
        throw SystemError(errno, "start afresh with " MESHCLOCK_DEVICE);
    }
}

meshclock_formula ModuleDevice::formula(std::size_t offset) const {
    const meshclock_page* block = meshclock_block(page_.get(), offset);
    meshclock_formula copy{};
    std::uint32_t sequence = 0;
    do {
        copy = *meshclock_read_begin(block, &sequence);
    } while (meshclock_read_retry(block, sequence, 0) != 0);
    return copy;
}

}  // namespace meshclock
