// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/bpf_object.hpp"

#include <bpf/libbpf.h>
#include <sys/mman.h>

namespace meshclock {

bool BpfObject::load(std::span<const unsigned char> bytes) {
    // Failure is routine, and the caller reports it in one line.
    libbpf_set_print(nullptr);
    object_.reset(bpf_object__open_mem(bytes.data(), bytes.size(), nullptr), bpf_object__close);
    return object_ && bpf_object__load(object_.get()) == 0;
}

int BpfObject::map(const char* name) const {
    return bpf_object__find_map_fd_by_name(object_.get(), name);
}

bpf_program* BpfObject::program(const char* name) const {
    return bpf_object__find_program_by_name(object_.get(), name);
}

void* BpfObject::map_globals(std::size_t size) {
    void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, map(".bss"), 0);
    if (memory == MAP_FAILED) {
        return nullptr;
    }
    globals_.reset(memory, [size](void* start) { munmap(start, size); });
    return memory;
}

}  // namespace meshclock
