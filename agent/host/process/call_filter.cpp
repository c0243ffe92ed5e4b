// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/call_filter.hpp"

#include <linux/bpf.h>
#include <linux/pps.h>
#include <linux/ptp_clock.h>
#include <linux/sockios.h>
#include <meshclock/device.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <array>
#include <charconv>
#include <csignal>
#include <memory>
#include <span>
#include <tuple>

#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

// Each group has the variants that other architectures and C libraries use.
constexpr std::string_view kAllowed =
    // Time, and waiting.
    "adjtimex clock_adjtime clock_getres clock_gettime clock_nanosleep gettimeofday nanosleep time "
    "poll ppoll select pselect6 restart_syscall timerfd_create timerfd_settime eventfd2 "
    // Memory. NSS modules and GnuTLS are loaded when they are first needed.
    "brk madvise mmap mprotect mremap munmap "
    // Threads, signals and the end.
    "exit exit_group futex rseq sched_getaffinity sched_yield set_robust_list sigaltstack tgkill "
    "rt_sigaction rt_sigprocmask rt_sigreturn "
    // What libraries ask about the process and the host.
    "getegid geteuid getgid getpid getrandom getresgid getresuid getrlimit getrusage gettid getuid "
    "prlimit64 sysinfo uname "
    // Reading the configuration, keys, certificates, /proc and /sys.
    "access close dup faccessat faccessat2 fcntl fstat fstatfs getcwd getdents64 lseek lstat "
    "newfstatat open openat pread64 read readlink readlinkat readv stat statfs statx "
    // Writing the log, and in the run and state folders.
    "chmod fchmod fchmodat fdatasync flock fsync ftruncate mkdir mkdirat rename renameat "
    "renameat2 umask unlink unlinkat pwrite64 write writev "
    // NTP, NTS-KE, DNS, netlink, metrics, the status socket and the service manager.
    "accept accept4 bind connect getpeername getsockname getsockopt listen recvfrom recvmmsg "
    "recvmsg sendmmsg sendmsg sendto setsockopt shutdown "
    // libbpf's ring buffer, and systemd's NSS modules.
    "epoll_create1 epoll_ctl epoll_pwait epoll_pwait2 epoll_wait "
    // gpsd's shared memory.
    "shmat shmctl shmdt shmget ";

constexpr std::array<std::uint32_t, 4> kFamilies{AF_INET, AF_INET6, AF_NETLINK, AF_UNIX};

constexpr std::uint32_t kIoctls[] = {
    // The module.
    MESHCLOCK_IOC_CLAIM, MESHCLOCK_IOC_UPDATE,
    // Reading a PHC.
    PTP_CLOCK_GETCAPS, PTP_SYS_OFFSET, PTP_SYS_OFFSET_EXTENDED, PTP_SYS_OFFSET_PRECISE,
    // Pulses.
    PPS_FETCH, PPS_GETPARAMS, PPS_SETPARAMS, PTP_EXTTS_REQUEST2, PTP_PIN_SETFUNC,
    // Interfaces that appear later, and their stamping.
    SIOCETHTOOL, SIOCGHWTSTAMP, SIOCSHWTSTAMP, SIOCGIFCONF, SIOCGIFFLAGS, SIOCGIFINDEX, SIOCGIFNAME,
    // The resolver, and stdio.
    FIONBIO, FIONREAD, TCGETS};

// The programs have been loaded. These tell them of interfaces and clients, and attach them.
constexpr std::array<std::uint32_t, 5> kBpfCommands{BPF_MAP_LOOKUP_ELEM, BPF_MAP_UPDATE_ELEM,
                                                    BPF_MAP_DELETE_ELEM, BPF_LINK_CREATE,
                                                    BPF_RAW_TRACEPOINT_OPEN};

constexpr std::array<std::uint32_t, 3> kPrctls{PR_CAPBSET_READ, PR_GET_NAME, PR_SET_NAME};

void require(int result) {
    if (result < 0) {
        throw SystemError(-result, "filter system calls", "set `seccomp` to \"off\"");
    }
}

class Filter {
public:
    explicit Filter(std::uint32_t otherwise) : context_(seccomp_init(otherwise), seccomp_release) {
        require(context_ ? 0 : -ENOSYS);
    }

    void set(scmp_filter_attr attribute, std::uint32_t value) const {
        // Each is a refinement, which an older kernel or libseccomp may not have.
        seccomp_attr_set(context_.get(), attribute, value);
    }

    void add(std::uint32_t action, int call) const {
        require(seccomp_rule_add_array(context_.get(), action, call, 0, nullptr));
    }

    void add_if(std::uint32_t action, int call, unsigned argument, std::uint32_t mask,
                std::uint32_t value) const {
        const scmp_arg_cmp test{argument, SCMP_CMP_MASKED_EQ, mask, value};
        require(seccomp_rule_add_array(context_.get(), action, call, 1, &test));
    }

    /// The kernel reads each of these arguments as 32 bits.
    void allow_with(int call, unsigned argument, std::span<const std::uint32_t> values) const {
        for (const std::uint32_t value : values) {
            add_if(SCMP_ACT_ALLOW, call, argument, UINT32_MAX, value);
        }
    }

    void load() const { require(seccomp_load(context_.get())); }

private:
    std::unique_ptr<void, void (*)(scmp_filter_ctx)> context_;
};

void die_of_unlisted_call(int /*signal*/, siginfo_t* info, void* /*context*/) {
    constexpr std::string_view kText =
        "meshclockd: error: the seccomp filter does not list this use of system call ";
    std::array<char, kText.size() + 16> line{};
    char* end = line.data() + kText.copy(line.data(), kText.size());
    end = std::to_chars(end, &line.back(), info->si_syscall).ptr;
    *end++ = '\n';
    std::ignore = write(STDERR_FILENO, line.data(), end - line.data());
    _exit(kUnlistedCallStatus);
}

}  // namespace

void filter_system_calls(UnlistedCall unlisted) {
    const bool fatal = unlisted == UnlistedCall::fatal;
    const Filter filter{fatal ? SCMP_ACT_TRAP : SCMP_ACT_ERRNO(ENOSYS)};
    filter.set(SCMP_FLTATR_API_SYSRAWRC, 1);
    filter.set(SCMP_FLTATR_CTL_TSYNC, 1);
    filter.set(SCMP_FLTATR_CTL_LOG, 1);
    filter.set(SCMP_FLTATR_CTL_OPTIMIZE, 2);
    for (std::string_view rest = kAllowed; !rest.empty(); rest.remove_prefix(rest.find(' ') + 1)) {
        const std::string name{rest.substr(0, rest.find(' '))};
        if (const int call = seccomp_syscall_resolve_name(name.c_str()); call != __NR_SCMP_ERROR) {
            filter.add(SCMP_ACT_ALLOW, call);
        }
    }
    filter.allow_with(SCMP_SYS(socket), 0, kFamilies);
    filter.allow_with(SCMP_SYS(ioctl), 1, kIoctls);
    filter.allow_with(SCMP_SYS(bpf), 0, kBpfCommands);
    filter.allow_with(SCMP_SYS(prctl), 0, kPrctls);
    // libbpf loads programs to find out what the kernel can do, and does without an answer.
    filter.add_if(SCMP_ACT_ERRNO(EPERM), SCMP_SYS(bpf), 0, UINT32_MAX, BPF_PROG_LOAD);
    // Threads, but no processes. A filter cannot see clone3's flags, and libc falls back from it.
    filter.add_if(SCMP_ACT_ALLOW, SCMP_SYS(clone), 0, CLONE_THREAD, CLONE_THREAD);
    if (fatal) {
        filter.add(SCMP_ACT_ERRNO(ENOSYS), SCMP_SYS(clone3));
        struct sigaction action {};
        action.sa_sigaction = die_of_unlisted_call;
        action.sa_flags = SA_SIGINFO;
        sigaction(SIGSYS, &action, nullptr);
    }
    filter.load();
}

}  // namespace meshclock
