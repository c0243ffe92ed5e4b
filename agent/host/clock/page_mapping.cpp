// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/page_mapping.hpp"

#include <sys/mman.h>

#include <atomic>
#include <csignal>
#include <cstdint>

namespace meshclock {
namespace {

thread_local void* volatile guarded_page = nullptr;

void on_bus_error(int signal, siginfo_t* info, void* /*context*/) {
    void* const page = guarded_page;
    const std::uintptr_t offset =
        reinterpret_cast<std::uintptr_t>(info->si_addr) - reinterpret_cast<std::uintptr_t>(page);
    if (page == nullptr || offset >= MESHCLOCK_PAGE_SIZE ||
        mmap(page, MESHCLOCK_PAGE_SIZE, PROT_READ | PROT_WRITE,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED) {
        std::signal(signal, SIG_DFL);
        std::raise(signal);
    }
}

bool handle_bus_errors() {
    struct sigaction action {};
    action.sa_sigaction = on_bus_error;
    action.sa_flags = SA_SIGINFO;
    return sigaction(SIGBUS, &action, nullptr) == 0;
}

}  // namespace

void UnmapPage::operator()(meshclock_page* page) const {
    munmap(page, MESHCLOCK_PAGE_SIZE);
}

PageMapping map_page(const Descriptor& fd, int protection, const std::string& name) {
    const int flags = MAP_SHARED | (fd ? 0 : MAP_ANONYMOUS);
    void* page = mmap(nullptr, MESHCLOCK_PAGE_SIZE, protection, flags, fd.get(), 0);
    if (page == MAP_FAILED) {
        throw SystemError(errno, "map " + name);
    }
    return PageMapping{static_cast<meshclock_page*>(page)};
}

BusErrorGuard::BusErrorGuard(const PageMapping& page) : outer_(guarded_page) {
    [[maybe_unused]] static const bool handled = handle_bus_errors();
    guarded_page = page.get();
    std::atomic_signal_fence(std::memory_order_seq_cst);
}

BusErrorGuard::~BusErrorGuard() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    guarded_page = outer_;
}

}  // namespace meshclock
