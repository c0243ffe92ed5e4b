// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <string>

#include "host/process/descriptor.hpp"
#include "host/process/file_identity.hpp"

namespace meshclock {

/// With its parents, unless it is there. Anyone may read it, whatever the umask. Returns 0 or an
/// errno.
int create_folder(const std::string& path);

/// Keeps other agents out of the run folder, for as long as it lives.
class RunFolderLock {
public:
    /// Creates the folder if need be. Throws if that fails, or another agent has it.
    explicit RunFolderLock(std::string folder);

    /// Does the same again if the lock's file has been removed.
    void mend();

private:
    std::string folder_;
    Descriptor lock_;
    FileIdentity identity_;
};

}  // namespace meshclock
