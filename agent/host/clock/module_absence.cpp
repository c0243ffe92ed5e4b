// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/module_absence.hpp"

#include <filesystem>
#include <optional>

#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kLongestModuleList = 4U << 20U;

/// What makes the kernel refuse a module whose key it does not know.
std::optional<std::string> demand_for_signature(const std::string& root) {
    const std::string lockdown = first_line_of(root + "/sys/kernel/security/lockdown");
    const bool locked_down = !lockdown.empty() && lockdown.find("[none]") == std::string::npos;
    if (!locked_down && first_line_of(root + "/sys/module/module/parameters/sig_enforce") != "Y") {
        return std::nullopt;
    }
    // Four bytes of attributes, then the value.
    const std::string secure_boot = first_line_of(
        root + "/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c");
    if (secure_boot.size() == 5 && secure_boot.back() == 1) {
        return "Secure Boot is on";
    }
    return locked_down ? "the kernel is locked down" : "the kernel enforces signatures";
}

bool is_installed(const std::string& modules) {
    const std::string list = modules + "/modules.dep";
    return text_of(list, kLongestModuleList).find("/meshclock.ko") != std::string::npos;
}

/// DKMS keeps its build folder only after a failure. The log's first line names the kernel.
std::optional<std::string> failed_build(const std::string& root, const std::string& release) {
    std::error_code error;
    for (const auto& version :
         std::filesystem::directory_iterator{root + "/var/lib/dkms/meshclock", error}) {
        const std::string log = version.path() / "build/make.log";
        if (first_line_of(log).find(" for kernel " + release + ' ') != std::string::npos) {
            return log.substr(root.size());
        }
    }
    return std::nullopt;
}

}  // namespace

ModuleAbsence explain_module_absence(const std::string& root) {
    if (exists(root + "/sys/module/meshclock")) {
        return {"the module is loaded, but its device is not here",
                "give this container /dev/meshclock"};
    }
    if (first_line_of(root + "/proc/sys/kernel/modules_disabled") == "1") {
        return {"kernel.modules_disabled forbids loading the module",
                "list meshclock in /etc/modules-load.d, and reboot"};
    }
    const std::string release = first_line_of(root + "/proc/sys/kernel/osrelease");
    const std::string modules = root + "/lib/modules/" + release;
    if (!is_installed(modules)) {
        if (!exists(modules + "/build")) {
            return {"the module is not built, and there are no headers for Linux " + release,
                    "install the kernel's headers and meshclock-dkms"};
        }
        if (const auto log = failed_build(root, release)) {
            return {"DKMS could not build the module for Linux " + release,
                    "see " + *log + ", and try a newer meshclock-dkms"};
        }
        return {"the module is not built for Linux " + release,
                "install meshclock-dkms, or run `dpkg-reconfigure meshclock-dkms`"};
    }
    if (const auto demand = demand_for_signature(root)) {
        return {"the module is not loaded: " + *demand + ", so it must be signed by a known key",
                "enrol DKMS's key with `mokutil --import /var/lib/dkms/mok.pub`, and reboot"};
    }
    return {"the module is not loaded", "run `modprobe meshclock`"};
}

}  // namespace meshclock
