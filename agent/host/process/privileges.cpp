// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/privileges.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include <memory>
#include <tuple>

#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

using Capabilities = std::unique_ptr<std::remove_pointer_t<cap_t>, int (*)(void*)>;

bool has_subfolder(DIR* folder, std::string_view own) {
    while (const dirent* entry = readdir(folder)) {
        const std::string_view name = entry->d_name;
        struct stat status {};
        if (name != "." && name != ".." && name != "lost+found" && name != own &&
            fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            S_ISDIR(status.st_mode)) {
            return true;
        }
    }
    return false;
}

void change_ids(const Account& account) {
    if (getuid() == account.user && geteuid() == account.user) {
        return;
    }
    if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) != 0 ||
        initgroups(account.name.c_str(), account.group) != 0 ||
        setresgid(account.group, account.group, account.group) != 0 ||
        setresuid(account.user, account.user, account.user) != 0) {
        throw SystemError(errno, "become the user " + account.name,
                          "start as root, with CAP_SETUID and CAP_SETGID, or leave `user` unset");
    }
}

}  // namespace

Account find_account(const std::string& name) {
    const passwd* entry = getpwnam(name.c_str());
    if (entry == nullptr) {
        throw std::runtime_error("cannot become the user " + name +
                                 ": there is no such user; add it, or leave `user` unset");
    }
    return {name, entry->pw_uid, entry->pw_gid};
}

std::uint64_t effective_capabilities() {
    const Capabilities held{cap_get_proc(), cap_free};
    std::uint64_t bits = 0;
    for (cap_value_t capability = 0; held && capability <= CAP_LAST_CAP; ++capability) {
        cap_flag_value_t effective = CAP_CLEAR;
        cap_get_flag(held.get(), capability, CAP_EFFECTIVE, &effective);
        bits |= std::uint64_t{effective == CAP_SET} << capability;
    }
    return bits;
}

void hand_over_folder(const std::string& path, const Account& account, const std::string& own) {
    const std::unique_ptr<DIR, int (*)(DIR*)> folder{opendir(path.c_str()), closedir};
    struct stat status {};
    if (!folder || fstat(dirfd(folder.get()), &status) != 0 || (status.st_mode & S_ISVTX) != 0 ||
        has_subfolder(folder.get(), own)) {
        return;
    }
    // If these fail, so will the first write there, which says so.
    if (status.st_uid != account.user) {
        std::ignore = fchown(dirfd(folder.get()), account.user, account.group);
    }
    if (const Descriptor inner{openat(dirfd(folder.get()), own.c_str(),
                                      O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)}) {
        std::ignore = fchown(inner.get(), account.user, account.group);
    }
}

void hand_over_file(const std::string& path, const Account& account) {
    const Descriptor file{open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)};
    struct stat status {};
    if (file && fstat(file.get(), &status) == 0 && S_ISREG(status.st_mode) &&
        status.st_nlink == 1) {
        std::ignore = fchown(file.get(), account.user, account.group);
    }
}

std::string become(const Account& account, std::span<const int> wanted) {
    const Capabilities held{cap_get_proc(), cap_free};
    const Capabilities kept{cap_init(), cap_free};
    if (!held || !kept) {
        throw SystemError(errno, "read this process's capabilities");
    }
    std::string names;
    for (const cap_value_t capability : wanted) {
        cap_flag_value_t permitted = CAP_CLEAR;
        cap_get_flag(held.get(), capability, CAP_PERMITTED, &permitted);
        if (permitted == CAP_SET) {
            cap_set_flag(kept.get(), CAP_PERMITTED, 1, &capability, CAP_SET);
            cap_set_flag(kept.get(), CAP_EFFECTIVE, 1, &capability, CAP_SET);
            const std::unique_ptr<char, int (*)(void*)> name{cap_to_name(capability), cap_free};
            names.append(names.empty() ? "" : ", ").append(name ? name.get() : "?");
        }
    }
    // This takes CAP_SETPCAP. Without it, no_new_privs still keeps any program from gaining them.
    for (cap_value_t capability = 0; cap_get_bound(capability) >= 0; ++capability) {
        cap_drop_bound(capability);
    }
    change_ids(account);
    if (cap_set_proc(kept.get()) != 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) {
        throw SystemError(errno, "give up capabilities");
    }
    return names;
}

}  // namespace meshclock
