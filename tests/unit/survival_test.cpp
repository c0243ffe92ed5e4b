// SPDX-License-Identifier: MIT OR GPL-2.0
// The state file's text, the signs of a broken counter, and the doctor's judgement.
#include <fmt/format.h>
#include <linux/capability.h>
#include <zlib.h>

#include <filesystem>

#include "catch.hpp"
#include "cli/doctor.hpp"
#include "daemon/services/state_format.hpp"
#include "host/clock/counter_watch.hpp"

using namespace meshclock;
using namespace meshclock::cli;
using namespace std::string_literals;

namespace {

const SavedState kState{MESHCLOCK_COUNTER_TSC, {{1e-9 / 3}, {3.3e-10}, {3.4e-10}}};
constexpr Period kNanosecond{1e-9};

std::string sealed(const std::string& body) {
    return fmt::format("{}crc32 {:08x}\n", body,
                       crc32_z(0, reinterpret_cast<const Bytef*>(body.data()), body.size()));
}

ClockPair pair_of(Duration counter, Duration time, Duration width = 100ns) {
    const Cycles before{static_cast<std::uint64_t>(counter.count())};
    return {before, Timestamp{time}, before.plus(width.count())};
}

using Files = std::vector<std::pair<std::string, std::string>>;

/// The facts of a host with Linux 6.12, BPF and BTF, and these files too.
Facts facts_with(Files files) {
    std::string root = std::filesystem::temp_directory_path() / "meshclock-XXXXXX";
    REQUIRE(mkdtemp(root.data()) != nullptr);
    files.insert(files.begin(), {{"/proc/sys/kernel/osrelease", "6.12.1\n"},
                                 {"/proc/sys/kernel/unprivileged_bpf_disabled", "2\n"},
                                 {"/sys/kernel/btf/vmlinux", ""}});
    for (const auto& [path, text] : files) {
        std::filesystem::create_directories(std::filesystem::path{root + path}.parent_path());
        std::FILE* file = std::fopen((root + path).c_str(), "w");
        std::fwrite(text.data(), 1, text.size(), file);
        std::fclose(file);
    }
    Facts facts;
    facts.capabilities = UINT64_MAX;
    read_kernel_facts(facts, root);
    std::filesystem::remove_all(root);
    return facts;
}

/// Whether a finding of this check has this level, and these words in its text or its cure.
bool finds(const Facts& facts, std::string_view check, Level level, std::string_view words) {
    return std::ranges::any_of(judge(facts), [&](const DoctorFinding& finding) {
        return finding.check == check && finding.level == level &&
               (finding.text + "; " + finding.cure).find(words) != std::string::npos;
    });
}

}  // namespace

TEST_CASE("a state is read back exactly, and keys from a newer release are passed over") {
    const std::string text = format_state(kState);
    CHECK(parse_state(text).rate.period.seconds == kState.rate.period.seconds);
    const std::string body = text.substr(0, text.find("crc32"));
    CHECK(format_state(parse_state(sealed(body + "period_of_moon 27.3\n"))) == text);
}

TEST_CASE("a state carries the time at which it was saved, if it has one") {
    SavedState state = kState;
    CHECK_FALSE(parse_state(format_state(state)).time);
    state.time = from_unix_ns(1'800'000'000'123'456'789);
    CHECK(parse_state(format_state(state)).time == state.time);
}

TEST_CASE("a state file that is cut anywhere, or has any bit wrong, is refused") {
    const std::string text = format_state(kState);
    for (std::size_t at = 0; at < text.size(); ++at) {
        CHECK_THROWS_AS(parse_state(text.substr(0, at)), std::invalid_argument);
        for (unsigned bit = 0; bit < 8; ++bit) {
            std::string damaged = text;
            damaged[at] = static_cast<char>(damaged[at] ^ (1U << bit));
            CHECK_THROWS_AS(parse_state(damaged), std::invalid_argument);
        }
    }
}

TEST_CASE("a state file with a true checksum is still checked") {
    const auto cause = [](const std::string& lines) {
        return error_of([&] { parse_state(sealed("meshclock-state 1\n" + lines)); });
    };
    CHECK(cause("counter tsc\n") == "it has no period");
    CHECK(cause("counter tsc\nperiod nan\n") == "its period is not a number of seconds");
    CHECK(cause("counter sundial\n") == "its counter is unknown");
    CHECK(cause(std::string(kMaxStateBytes, '\n')) == "it is over 64 KiB");
}

TEST_CASE("a counter that jumps, stalls or goes back has slipped, and a slow reading has not") {
    const auto slip = [](Duration counter, Duration time, Duration width = 100ns) {
        return counter_slip(pair_of(100s, 0s), pair_of(counter, time, width), kNanosecond);
    };
    CHECK(slip(101s + 1ms, 1s) == Approx(1e-3));
    CHECK(slip(100s, 1s) == Approx(-1));
    CHECK(slip(2s, 1s) == Approx(-99));
    CHECK_FALSE(slip(101s + 400us, 1s));
    CHECK_FALSE(slip(101s, 1500ms, 500ms));
}

TEST_CASE("an RTC that runs on without the counter shows a pause, unless it was set") {
    const auto pause = [](Duration counted, Duration rtc, Duration system) {
        const RtcReading before{pair_of(0s, 1000s), Timestamp{1000s}};
        return pause_between(before, {pair_of(counted, rtc), Timestamp{system}}, kNanosecond);
    };
    CHECK(pause(1s, 1061s, 1001s) == Approx(60));
    CHECK_FALSE(pause(1001ms, 1002s, 5s));
    CHECK_FALSE(pause(1s, 1061s, 1061s));
    CHECK_FALSE(pause(1s, 900s, 1001s));
}

TEST_CASE("the doctor says why the module is absent") {
    const auto says = [](const Files& files, std::string_view words) {
        return finds(facts_with(files), "module", Level::note, words);
    };
    const Files::value_type built{"/lib/modules/6.12.1/modules.dep", "dkms/meshclock.ko.xz: ptp"};
    const Files::value_type locked{"/sys/kernel/security/lockdown", "none [integrity]\n"};
    const Files::value_type secure_boot{
        "/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c", "\6\0\0\0\1"s};
    CHECK(says({}, "no headers for Linux 6.12.1"));
    CHECK(says({{"/lib/modules/6.12.1/build/Makefile", ""}}, "dpkg-reconfigure"));
    CHECK(says({{"/lib/modules/6.12.1/build/Makefile", ""},
                {"/var/lib/dkms/meshclock/1/build/make.log",
                 "DKMS make.log for meshclock-1 for kernel 6.12.1 (x86_64)"}},
               "see /var/lib/dkms/meshclock/1/build/make.log"));
    CHECK(says({built, {locked.first, "[none] integrity\n"}}, "modprobe meshclock"));
    CHECK(says({built, locked}, "the kernel is locked down"));
    CHECK(says({built, locked, secure_boot}, "Secure Boot is on"));
    CHECK(says({built, {"/proc/sys/kernel/modules_disabled", "1\n"}}, "modules_disabled"));
    CHECK(says({{"/sys/module/meshclock/refcnt", "0"}}, "its device is not here"));
    CHECK(finds(facts_with({{"/dev/meshclock", ""}}), "btf", Level::note, "the module has none"));
}

TEST_CASE("the doctor tells of a NIC that could stamp, until it does or is granted") {
    Facts facts = facts_with({});
    facts.nics = {{"eth0", true}, {"eth1", true, "", true}};
    CHECK(finds(facts, "nic", Level::note, "eth0 could stamp"));
    CHECK(finds(facts, "nic", Level::ok, "eth1 can stamp"));
    facts.settings.timestamps = StampSource::hardware;
    CHECK(finds(facts, "nic", Level::ok, "eth0 can stamp"));
    facts.settings.host.hardware_interfaces.names = {"bond0"};
    CHECK(finds(facts, "nic", Level::note, "eth0 could stamp"));
    CHECK(finds(facts, "nic", Level::warning, "bond0, which is no NIC"));
}

TEST_CASE("to the doctor, what is missing is a failure only if it was asked for by name") {
    Facts facts = facts_with({{"/sys/kernel/security/lockdown", "none [confidentiality]\n"}});
    facts.cpu_counter_obstacle = "it is unstable";
    facts.nics = {{"eth0", true, "it stamps only PTP"}};
    const auto all_are = [&facts](Level level) {
        return finds(facts, "tsc", level, "it is unstable") && finds(facts, "module", level, "") &&
               finds(facts, "bpf", level, "lockdown");
    };
    CHECK(all_are(Level::note));
    facts.settings.counter = MESHCLOCK_COUNTER_TSC;
    facts.settings.module = ModuleUse::required;
    facts.settings.timestamps = StampSource::bpf;
    CHECK(all_are(Level::failure));
    CHECK(finds(facts, "nic", Level::note, "eth0: it stamps only PTP"));
    facts.settings.timestamps = StampSource::hardware;
    CHECK(finds(facts, "nic", Level::failure, "eth0"));
}

TEST_CASE("the doctor names a rival that steers, and a capability that is missing") {
    Facts facts = facts_with({{"/proc/7/comm", "chronyd\n"},
                              {"/proc/7/cmdline", "chronyd\0-x\0"s},
                              {"/proc/9/comm", "systemd-timesyn\n"},
                              {"/proc/9/cmdline", "/lib/systemd/systemd-timesyncd\0"s}});
    CHECK(finds(facts, "rivals", Level::note, "systemd-timesyncd (process 9)"));
    CHECK_FALSE(finds(facts, "rivals", Level::note, "chronyd"));
    facts.settings.steer = true;
    CHECK(finds(facts, "rivals", Level::failure, "stop and disable it"));
    CHECK(finds(facts, "permissions", Level::ok, ""));
    facts.capabilities = 1U << CAP_NET_ADMIN;
    CHECK(finds(facts, "permissions", Level::warning, "CAP_SYS_TIME"));
    CHECK(finds(facts, "bpf", Level::note, "CAP_PERFMON"));
}
