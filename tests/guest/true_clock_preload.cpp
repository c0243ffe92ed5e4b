// SPDX-License-Identifier: MIT OR GPL-2.0
// Preloaded into a stock chronyd, this stands for another host: its system clock, and the kernel's
// stamps of its packets, read true time. Namespaces cannot do that, as they share CLOCK_REALTIME.
#include <dlfcn.h>
#include <sys/socket.h>
#include <sys/timex.h>

#include <cstring>

#include "true_time.hpp"

namespace {

using namespace guest;

template <typename Function>
Function* original(const char* name) {
    return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

auto* const original_clock_gettime = original<decltype(clock_gettime)>("clock_gettime");
auto* const original_recvmmsg = original<decltype(recvmmsg)>("recvmmsg");

/// How much more or less true time may have passed, while the system clock counted `age`.
std::int64_t doubt_over(std::int64_t age) {
    // upset-clock leaves the PLL on, and an agent turns it off before it steers. Until then the
    // clock is within the kernel's 500 ppm, and from then it may slew by a tenth.
    timex kernel{};
    adjtimex(&kernel);
    const bool left_alone =
        (kernel.status & STA_PLL) != 0 && kernel.offset == 0 && kernel.tick == 10'000;
    return age / (left_alone ? 1000 : 8);
}

/// Errs late for a packet received and early for one sent, which keeps a client's bound true. The
/// process may be held up between the readings.
timespec to_true_time(const timespec& stamp, bool sent) {
    const std::int64_t true_before = true_time();
    timespec system_now{};
    original_clock_gettime(CLOCK_REALTIME, &system_now);
    const std::int64_t true_after = true_time();
    const std::int64_t age = nanoseconds(system_now) - nanoseconds(stamp);
    if (age < 0 || age > kSecond / 2) {
        // The clock was stepped, and a stamp of zero is none.
        return sent ? timespec{} : to_timespec(true_after);
    }
    const std::int64_t doubt = doubt_over(age);
    return to_timespec(sent ? true_before - age - doubt : true_after - age + doubt);
}

void convert_stamps(msghdr& message, bool sent) {
    for (cmsghdr* at = CMSG_FIRSTHDR(&message); at != nullptr; at = CMSG_NXTHDR(&message, at)) {
        if (at->cmsg_level == SOL_SOCKET &&
            (at->cmsg_type == SCM_TIMESTAMPING || at->cmsg_type == SCM_TIMESTAMPNS)) {
            timespec stamp{};
            std::memcpy(&stamp, CMSG_DATA(at), sizeof stamp);
            stamp = to_true_time(stamp, sent);
            std::memcpy(CMSG_DATA(at), &stamp, sizeof stamp);
        }
    }
}

}  // namespace

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int clock_gettime(clockid_t clock, timespec* now) noexcept {
    if (clock != CLOCK_REALTIME) {
        return original_clock_gettime(clock, now);
    }
    *now = to_timespec(true_time());
    return 0;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int recvmmsg(int fd, mmsghdr* messages, unsigned count, int flags, timespec* timeout) {
    const int received = original_recvmmsg(fd, messages, count, flags, timeout);
    for (int i = 0; i < received; ++i) {
        convert_stamps(messages[i].msg_hdr, (flags & MSG_ERRQUEUE) != 0);
    }
    return received;
}
