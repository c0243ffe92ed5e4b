// SPDX-License-Identifier: MIT OR GPL-2.0
// A compiled BPF object, loaded into the kernel.
#pragma once

#include <cstddef>
#include <memory>
#include <span>

struct bpf_object;
struct bpf_program;

namespace meshclock {

class BpfObject {
public:
    /// False, with errno set, if the kernel refuses it. Another may then be tried.
    bool load(std::span<const unsigned char> bytes);

    [[nodiscard]] int map(const char* name) const;
    [[nodiscard]] bpf_program* program(const char* name) const;

    /// The programs' global variables, which stay shared for the life of this object. Null, with
    /// errno set, if they cannot be.
    template <typename Globals>
    Globals* share_globals() {
        return static_cast<Globals*>(map_globals(sizeof(Globals)));
    }

private:
    void* map_globals(std::size_t size);

    std::shared_ptr<bpf_object> object_;
    std::shared_ptr<void> globals_;
};

}  // namespace meshclock
