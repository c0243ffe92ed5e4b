// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_programs.hpp"

#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sys/stat.h>

#include <algorithm>

#include "host/process/descriptor.hpp"
#include "host/stamp/nic_control.hpp"

namespace meshclock {
namespace {

alignas(8) constexpr unsigned char kTscObject[] = {
#include "stamp_tsc.inc"
};

alignas(8) constexpr unsigned char kMonotonicObject[] = {
#include "stamp_monotonic.inc"
};

alignas(8) constexpr unsigned char kPlainObject[] = {
#include "stamp_plain.inc"
};

// More than the ring holds, so it ends only a collection that a flood keeps refilling.
constexpr std::size_t kMaxCollected = 4096;

[[noreturn]] void fail(int code, const std::string& action) {
    throw SystemError(code, action + " the BPF programs",
                      code == EPERM ? "run as root, or grant CAP_BPF and CAP_PERFMON"
                                    : "they need Linux 5.8 or later, built with BTF");
}

}  // namespace

void StampPrograms::Close::operator()(bpf_link* link) const {
    bpf_link__destroy(link);
}

void StampPrograms::Close::operator()(ring_buffer* ring) const {
    ring_buffer__free(ring);
}

StampPrograms::StampPrograms(ProgramClock clock) {
    const bool loaded =
        clock == ProgramClock::tsc
            ? object_.load(kTscObject)
            : object_.load(kMonotonicObject) || (errno != EPERM && object_.load(kPlainObject));
    if (!loaded) {
        fail(errno, "load");
    }
    map_state();
    open_ring();
}

void StampPrograms::map_state() {
    struct stat network_namespace {};
    if (stat("/proc/thread-self/ns/net", &network_namespace) != 0) {
        throw SystemError(errno, "identify the network namespace", "mount /proc");
    }
    state_ = object_.share_globals<stamp_state>();
    if (state_ == nullptr) {
        fail(errno, "share memory with");
    }
    state_->netns = network_namespace.st_ino;
}

void StampPrograms::open_ring() {
    const auto on_event = [](void* context, void* event, std::size_t) {
        auto& events = *static_cast<std::vector<stamp_event>*>(context);
        events.push_back(*static_cast<const stamp_event*>(event));
        return events.size() < kMaxCollected ? 0 : -ENOBUFS;
    };
    events_fd_ = object_.map("events");
    ring_.reset(ring_buffer__new(events_fd_, on_event, &events_, nullptr));
    if (!ring_) {
        fail(errno, "open the ring buffer of");
    }
}

StampPrograms::Link StampPrograms::link_to(const char* program) const {
    return Link{bpf_program__attach(object_.program(program))};
}

void StampPrograms::attach() {
    for (const char* name :
         {"meshclock_frags", "meshclock_gro", "meshclock_recv", "meshclock_list", "meshclock_rx"}) {
        Link link = link_to(name);
        if (!link) {
            fail(errno, "attach");
        }
        receiving_.push_back(std::move(link));
    }
    // Not every kernel can attach to a function.
    in_driver_ = link_to("meshclock_sent");
}

void StampPrograms::detach() {
    receiving_.clear();
    in_driver_.reset();
    before_driver_.reset();
}

void StampPrograms::watch_port(std::uint16_t port, bool watched) {
    state_->ports[htons(port)] = watched ? 1 : 0;
}

stamp_hook StampPrograms::hook_for(const Interface& interface) const {
    const bool driver_stamps =
        in_driver_ && !interface.stacked &&
        (nic_abilities(interface.name).timestamping & SOF_TIMESTAMPING_TX_SOFTWARE) != 0;
    return driver_stamps ? STAMP_IN_DRIVER : STAMP_BEFORE_DRIVER;
}

void StampPrograms::watch_interfaces(const std::map<int, Interface>& interfaces) {
    const int map = object_.map("interfaces");
    std::erase_if(interfaces_, [&](const auto& known) {
        return !interfaces.contains(known.first) && bpf_map_delete_elem(map, &known.first) == 0;
    });
    for (const auto& [index, interface] : interfaces) {
        const auto known = interfaces_.find(index);
        if (known != interfaces_.end() && known->second.up == interface.up) {
            continue;
        }
        // Where the map is full, an interface goes without these stamps until the next change.
        const stamp_hook hook = interface.up ? hook_for(interface) : STAMP_IN_DRIVER;
        const auto value = static_cast<std::uint8_t>(hook);
        if (bpf_map_update_elem(map, &index, &value, BPF_ANY) == 0) {
            interfaces_[index] = {interface.up, hook};
        }
    }
    const auto needs_tracepoint = [](const auto& known) {
        return known.second.hook == STAMP_BEFORE_DRIVER;
    };
    if (std::ranges::none_of(interfaces_, needs_tracepoint)) {
        before_driver_.reset();
    } else if (!before_driver_) {
        before_driver_ = link_to("meshclock_xmit");
    }
}

std::span<const stamp_event> StampPrograms::collect() {
    events_.clear();
    ring_buffer__consume(ring_.get());
    return events_;
}

std::uint64_t StampPrograms::lost() const {
    return __atomic_load_n(&state_->lost, __ATOMIC_RELAXED);
}

}  // namespace meshclock
