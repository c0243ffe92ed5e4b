// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/unbroken_run.hpp"

#if (defined(__x86_64__) || defined(__aarch64__)) && __has_include(<sys/rseq.h>)
#include <sys/rseq.h>

#include <cstddef>

// The kernel clears `rseq_cs` at a break outside the section that it names, and jumps to the abort
// address at a break inside. So the section need hold only the check and the store.
extern "C" {
extern const rseq_cs meshclock_store_section;
bool meshclock_store_if_set(const std::uint64_t* section, std::uint32_t* word, std::uint32_t value);
}

// The abort address follows the C library's signature.
#ifdef __x86_64__
static_assert(RSEQ_SIG == 0x53053053);
__asm__(R"(
    .pushsection .text
meshclock_store_if_set:
    cmpq $0, (%rdi)
    je .Lmeshclock_abort
    movl %edx, (%rsi)
.Lmeshclock_stored:
    movl $1, %eax
    ret
    .long 0x53053053
.Lmeshclock_abort:
    xorl %eax, %eax
    ret
    .popsection
)");
#else
static_assert(RSEQ_SIG_CODE == 0xd428bc00);
__asm__(R"(
    .pushsection .text
    .balign 4
meshclock_store_if_set:
    ldr x3, [x0]
    cbz x3, .Lmeshclock_abort
    stlr w2, [x1]
.Lmeshclock_stored:
    mov w0, #1
    ret
    .inst 0xd428bc00
.Lmeshclock_abort:
    mov w0, #0
    ret
    .popsection
)");
#endif
__asm__(R"(
    .type meshclock_store_if_set, %function
    .pushsection .data.rel.ro, "aw"
    .balign 32
meshclock_store_section:
    .long 0, 0
    .quad meshclock_store_if_set, .Lmeshclock_stored - meshclock_store_if_set, .Lmeshclock_abort
    .popsection
)");

namespace meshclock {
namespace {

std::uint64_t* open_section() {
    if (__rseq_size == 0) {
        return nullptr;
    }
    char* area = static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset;
    auto* section = reinterpret_cast<std::uint64_t*>(area + offsetof(rseq, rseq_cs));
    __atomic_store_n(section, reinterpret_cast<std::uint64_t>(&meshclock_store_section),
                     __ATOMIC_SEQ_CST);
    return section;
}

}  // namespace
}  // namespace meshclock
#else
namespace meshclock {
namespace {

std::uint64_t* open_section() {
    return nullptr;
}

bool meshclock_store_if_set(const std::uint64_t*, std::uint32_t*, std::uint32_t) {
    return false;
}

}  // namespace
}  // namespace meshclock
#endif

namespace meshclock {

UnbrokenRun::UnbrokenRun() : section_(open_section()) {}

UnbrokenRun::~UnbrokenRun() {
    if (section_ != nullptr) {
        __atomic_store_n(section_, 0, __ATOMIC_RELAXED);
    }
}

bool UnbrokenRun::end_with_store(std::uint32_t& word, std::uint32_t value) const {
    if (section_ != nullptr) {
        return meshclock_store_if_set(section_, &word, value);
    }
    __atomic_store_n(&word, value, __ATOMIC_RELEASE);
    return true;
}

}  // namespace meshclock
