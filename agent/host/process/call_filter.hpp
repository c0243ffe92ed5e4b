// SPDX-License-Identifier: MIT OR GPL-2.0
// The seccomp filter: the system calls that the agent may make once it has started.
#pragma once

namespace meshclock {

/// What becomes of any other call.
enum class UnlistedCall {
    fails,  ///< With ENOSYS, which libraries take as a cue to try an older call.
    fatal,  ///< Its number is logged, and the process exits with kUnlistedCallStatus.
};

/// What a shell reports for a process that SIGSYS has killed.
constexpr int kUnlistedCallStatus = 159;

/// For every thread, and for good. Throws SystemError.
void filter_system_calls(UnlistedCall unlisted);

}  // namespace meshclock
