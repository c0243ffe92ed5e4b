// SPDX-License-Identifier: MIT OR GPL-2.0
// The programs of bpf/, loaded and attached. The kernel detaches them when the process ends.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "../../../bpf/stamp.h"
#include "host/net/interfaces.hpp"
#include "host/process/bpf_object.hpp"

struct bpf_link;
struct ring_buffer;

namespace meshclock {

enum class ProgramClock { tsc, monotonic };

class StampPrograms {
public:
    /// For the calling thread's network namespace. Throws SystemError.
    explicit StampPrograms(ProgramClock clock);
    StampPrograms(const StampPrograms&) = delete;
    StampPrograms& operator=(const StampPrograms&) = delete;

    /// A new one is detached. Call watch_interfaces() after attaching. Throws SystemError.
    void attach();
    void detach();

    void watch_port(std::uint16_t port, bool watched);
    void watch_interfaces(const std::map<int, Interface>& interfaces);

    /// Readable while there are events.
    [[nodiscard]] int descriptor() const { return events_fd_; }

    /// The events since the last call. They stay valid until the next.
    std::span<const stamp_event> collect();

    /// How many events have found the ring full.
    [[nodiscard]] std::uint64_t lost() const;

private:
    struct Close {
        void operator()(bpf_link* link) const;
        void operator()(ring_buffer* ring) const;
    };

    using Link = std::unique_ptr<bpf_link, Close>;
    struct Watched {
        bool up;
        stamp_hook hook;
    };

    void map_state();
    void open_ring();
    [[nodiscard]] Link link_to(const char* program) const;
    [[nodiscard]] stamp_hook hook_for(const Interface& interface) const;

    BpfObject object_;
    stamp_state* state_ = nullptr;
    std::unique_ptr<ring_buffer, Close> ring_;
    std::vector<Link> receiving_;
    Link in_driver_;
    Link before_driver_;
    int events_fd_ = -1;
    std::map<int, Watched> interfaces_;
    std::vector<stamp_event> events_;
};

}  // namespace meshclock
