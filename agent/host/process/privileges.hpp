// SPDX-License-Identifier: MIT OR GPL-2.0
// Giving up root.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <span>
#include <string>

namespace meshclock {

struct Account {
    std::string name;
    uid_t user = 0;
    gid_t group = 0;
};

/// Throws std::runtime_error if there is none.
Account find_account(const std::string& name);

/// This thread's: a bit for each.
std::uint64_t effective_capabilities();

/// Makes it the account's. One that is sticky or has folders in it, as /tmp and /var/log do, serves
/// others too and is left as it is. So is one that this process may not give away. A folder in it
/// with the name `own` is the agent's, and goes with it.
void hand_over_folder(const std::string& path, const Account& account, const std::string& own = {});

/// Makes a regular file the account's, unless it has another name too.
void hand_over_file(const std::string& path, const Account& account);

/// Takes the account's ids and groups for good, and keeps whichever of the `wanted` capabilities it
/// has. Returns their names. The caller must have started no thread. Throws SystemError.
std::string become(const Account& account, std::span<const int> wanted);

}  // namespace meshclock
