// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/publisher.hpp"

#include <fcntl.h>
#include <meshclock/device.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "client/mapping.hpp"
#include "host/clock/unbroken_run.hpp"
#include "host/process/descriptor.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

// Well under MESHCLOCK_MAX_SPINS. It catches what the kernel cannot see: a paused virtual CPU.
constexpr double kLongestWrite = 10e-6;
// Under a debugger or an emulator, no write may be quick enough.
constexpr int kMaxWriteTries = 100;

struct Unmap {
    void operator()(meshclock_page* page) const { munmap(page, MESHCLOCK_PAGE_SIZE); }
};
using Mapping = std::unique_ptr<meshclock_page, Unmap>;

/// Without a descriptor, a page of zeros.
Mapping map_page(const Descriptor& fd, int protection, const std::string& path) {
    const int flags = MAP_SHARED | (fd ? 0 : MAP_ANONYMOUS);
    void* page = mmap(nullptr, MESHCLOCK_PAGE_SIZE, protection, flags, fd.get(), 0);
    if (page == MAP_FAILED) {
        throw SystemError(errno, "map " + path);
    }
    return Mapping{static_cast<meshclock_page*>(page)};
}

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

class ModulePublisher final : public Publisher {
public:
    ModulePublisher() : device_(open(MESHCLOCK_DEVICE, O_RDONLY | O_CLOEXEC)) {
        if (!device_ || !claim()) {
            const int error = errno;
            throw SystemError(error, "feed " MESHCLOCK_DEVICE, cure_for_claim(error));
        }
        page_ = map_page(device_, PROT_READ, MESHCLOCK_DEVICE);
    }

    void publish(const meshclock_update& update) override {
        if (ioctl(device_.get(), MESHCLOCK_IOC_UPDATE, &update) != 0) {
            throw SystemError(errno, "update " MESHCLOCK_DEVICE);
        }
    }

    void start_afresh() override {
        if (!claim()) {
            throw SystemError(errno, "start afresh with " MESHCLOCK_DEVICE);
        }
    }

    [[nodiscard]] const meshclock_page& page() const override { return *page_; }

private:
    [[nodiscard]] bool claim() const {
        const std::uint32_t version = MESHCLOCK_PAGE_VERSION;
        return ioctl(device_.get(), MESHCLOCK_IOC_CLAIM, &version) == 0;
    }

    Descriptor device_;
    Mapping page_;
};

/// Null unless `path` is a file that holds a page of this version.
Mapping map_page_file(const std::string& path) {
    const Descriptor fd{open(path.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC)};
    struct stat file {};
    if (!fd || fstat(fd.get(), &file) != 0 || file.st_size != MESHCLOCK_PAGE_SIZE) {
        return nullptr;
    }
    Mapping page = map_page(fd, PROT_READ | PROT_WRITE, path);
    const bool ours =
        page->magic == MESHCLOCK_PAGE_MAGIC && page->version == MESHCLOCK_PAGE_VERSION;
    return ours ? std::move(page) : nullptr;
}

void set_up(meshclock_page& zeros) {
    zeros.magic = MESHCLOCK_PAGE_MAGIC;
    zeros.version = MESHCLOCK_PAGE_VERSION;
    zeros.ptp_index = -1;
}

Mapping find_or_create_page_file(const std::string& path) {
    Mapping page = map_page_file(path);
    if (!page) {
        // A reader finds it whole, and without holes, which would raise SIGBUS on a full disk.
        meshclock_page blank{};
        set_up(blank);
        std::string bytes(MESHCLOCK_PAGE_SIZE, '\0');
        std::memcpy(bytes.data(), &blank, sizeof blank);
        replace_file(path, bytes, 0644);
        page = map_page_file(path);
    }
    if (!page) {
        throw SystemError(errno, "open " + path);
    }
    return page;
}

class FilePublisher final : public Publisher {
public:
    FilePublisher(Mapping page, const Counter& counter)
        : counter_(counter), page_(std::move(page)) {
        std::uint8_t boot_id[sizeof page_->boot_id];
        if (const int error = meshclock_read_boot_id(boot_id)) {
            throw SystemError(error, "read the kernel's boot id", "mount /proc");
        }
        // The first write also ends one that a killed agent left open. Another boot's formula
        // must be gone before the page has this boot's id.
        const bool same_boot = std::memcmp(boot_id, page_->boot_id, sizeof boot_id) == 0;
        write_next([same_boot](meshclock_formula& next, const meshclock_formula& old) {
            next = same_boot ? old : meshclock_formula{};
        });
        write_next([&](meshclock_formula& next, const meshclock_formula& old) {
            next = old;
            std::memcpy(page_->boot_id, boot_id, sizeof boot_id);
        });
    }

    void publish(const meshclock_update& update) override {
        if (meshclock_update_valid(&update) == 0) {
            throw SystemError(EINVAL, "update the page");
        }
        write_next([&](meshclock_formula& next, const meshclock_formula& old) {
            meshclock_formula_next(&next, &old, &update, counter_.read().count);
        });
    }

    void set_in_module(bool fed) override {
        __atomic_store_n(&page_->in_module, fed ? 1 : 0, __ATOMIC_RELEASE);
    }

    [[nodiscard]] const meshclock_page& page() const override { return *page_; }

private:
    /// A write that was held up starts again: readers may have stopped waiting for it.
    template <typename Fill>
    void write_next(Fill fill) {
        std::uint32_t odd = page_->sequence | 1U;
        const std::uint32_t in_force = (odd >> 1U) & 1U;
        for (int tries = 1;; ++tries, odd += 4) {
            const UnbrokenRun run;
            const Cycles start = counter_.read();
            __atomic_store_n(&page_->sequence, odd, __ATOMIC_RELAXED);
            // A full fence: readers must see the odd value before the counter is read.
            __atomic_thread_fence(__ATOMIC_SEQ_CST);
            fill(page_->slots[in_force ^ 1U], page_->slots[in_force]);
            if (tries == kMaxWriteTries) {
                __atomic_store_n(&page_->sequence, odd + 1, __ATOMIC_RELEASE);
                return;
            }
            if (counter_.nominal_period().between(start, counter_.read()) < kLongestWrite &&
                run.end_with_store(page_->sequence, odd + 1)) {
                return;
            }
        }
    }

    const Counter& counter_;
    Mapping page_;
};

}  // namespace

std::unique_ptr<Publisher> Publisher::to_module() {
    return std::make_unique<ModulePublisher>();
}

std::unique_ptr<Publisher> Publisher::to_file(const std::string& run_dir, const Counter& counter) {
    return std::make_unique<FilePublisher>(
        find_or_create_page_file(run_dir + "/" MESHCLOCK_PAGE_FILE), counter);
}

std::unique_ptr<Publisher> Publisher::to_memory(const Counter& counter) {
    Mapping page = map_page(Descriptor{}, PROT_READ | PROT_WRITE, "a page");
    set_up(*page);
    return std::make_unique<FilePublisher>(std::move(page), counter);
}

meshclock_formula Publisher::formula() const {
    meshclock_formula copy{};
    std::uint32_t sequence = 0;
    do {
        copy = *meshclock_read_begin(&page(), &sequence);
    } while (meshclock_read_retry(&page(), sequence, 0) != 0);
    return copy;
}

}  // namespace meshclock
