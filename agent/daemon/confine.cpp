// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/confine.hpp"

#include <linux/capability.h>
#include <sys/utsname.h>

#include <cstring>

#include "daemon/log.hpp"
#include "history/store.hpp"
#include "host/process/privileges.hpp"

namespace meshclock {
namespace {

/// Before Linux 5.19, unprivileged_bpf_disabled also bars the use of maps that are already open.
bool open_maps_take_cap_bpf() {
    utsname system{};
    return uname(&system) != 0 || strverscmp(system.release, "5.19") < 0;
}

std::vector<int> capabilities_for(const Settings& settings) {
    std::vector<int> wanted;
    // The module is claimed when it appears, and again after a break in the counter.
    if (settings.steer || settings.module != ModuleUse::off) {
        wanted.push_back(CAP_SYS_TIME);
    }
    // A busy listener binds a second socket to its port.
    if (serves_on_reserved_port(settings)) {
        wanted.push_back(CAP_NET_BIND_SERVICE);
    }
    const StampSource stamps = settings.timestamps.value_or(StampSource::hardware);
    // A NIC may appear later, and a reset turns its stamping off.
    if (!nic_grants(settings).names.empty()) {
        wanted.push_back(CAP_NET_ADMIN);
    }
    if ((stamps >= StampSource::bpf || !settings.host.xdp_interfaces.empty()) &&
        open_maps_take_cap_bpf()) {
        wanted.push_back(CAP_BPF);
    }
    return wanted;
}

void drop_root(const Settings& settings) {
    const Account account = find_account(settings.host.user);
    hand_over_folder(settings.run_dir, account);
    // So that the agent can still restore it in place.
    hand_over_file(settings.run_dir + "/" MESHCLOCK_PAGE_FILE, account);
    hand_over_folder(settings.state_dir, account, history::kFolder);
    const std::string kept = become(account, capabilities_for(settings));
    log_info("running as " + account.name + ", with " + (kept.empty() ? "no capabilities" : kept));
}

}  // namespace

void confine(const Settings& settings) {
    if (!settings.host.user.empty()) {
        drop_root(settings);
    }
    if (settings.host.seccomp) {
        filter_system_calls(*settings.host.seccomp);
        log_info("filtering system calls");
    }
}

}  // namespace meshclock
