// SPDX-License-Identifier: MIT OR GPL-2.0
#include <dirent.h>
#include <meshclock/device.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <thread>

#include "cli/doctor.hpp"
#include "cli/published_clock.hpp"
#include "host/clock/counter.hpp"
#include "host/net/name_lookup.hpp"
#include "host/net/udp_socket.hpp"
#include "host/process/privileges.hpp"
#include "host/process/random.hpp"
#include "host/process/whole_file.hpp"
#include "host/stamp/nic_control.hpp"
#include "source/link_feed.hpp"

namespace meshclock::cli {
namespace {

using Clock = std::chrono::steady_clock;

constexpr Duration kLookupPatience = 5s;
constexpr Duration kReplyPatience = 1s;
constexpr int kTries = 2;
constexpr std::size_t kAddressesTried = 4;
constexpr std::size_t kLongestFile = 16U << 10U;

// As the kernel names them, in at most 15 characters.
constexpr std::string_view kRivals[] = {"chronyd",    "ntpd",    "openntpd", "systemd-timesyn",
                                        "ntp-daemon", "phc2sys", "sfptpd",   "ptpd"};

bool leaves_clock_alone(const std::string& name, const std::string& command_line) {
    using namespace std::string_view_literals;
    return name == "chronyd" &&
           std::ranges::any_of(std::array{"\0-x\0"sv, "\0-Q\0"sv}, [&](auto flag) {
               return command_line.find(flag) != std::string::npos;
           });
}

std::vector<RivalFacts> find_rivals(const std::string& proc) {
    std::vector<RivalFacts> rivals;
    const std::unique_ptr<DIR, int (*)(DIR*)> folder{opendir(proc.c_str()), closedir};
    while (const dirent* entry = folder ? readdir(folder.get()) : nullptr) {
        const std::string_view number = entry->d_name;
        int pid = 0;
        if (std::from_chars(number.begin(), number.end(), pid).ec != std::errc{}) {
            continue;
        }
        const std::string process = proc + '/' + entry->d_name;
        const std::string name = first_line_of(process + "/comm");
        if (std::ranges::count(kRivals, name) == 0 ||
            std::ranges::count(rivals, name, &RivalFacts::name) != 0) {
            continue;
        }
        // One that has ended has no command line.
        const std::string command_line = text_of(process + "/cmdline", kLongestFile);
        if (!command_line.empty() && !leaves_clock_alone(name, command_line)) {
            rivals.push_back({name, pid});
        }
    }
    for (RivalFacts& rival : rivals) {
        rival.name += rival.name == "systemd-timesyn" ? "cd" : "";
    }
    return rivals;
}

std::vector<NicFacts> find_nics() {
    std::map<int, Interface> interfaces;
    try {
        interfaces = Interfaces{}.lowest();
    } catch (const std::runtime_error&) {
        interfaces = interfaces_by_ioctl();
    }
    std::vector<NicFacts> nics;
    for (const auto& [index, interface] : interfaces) {
        const NicAbilities abilities =
            interface.up ? nic_abilities(interface.name) : NicAbilities{};
        NicFacts& nic = nics.emplace_back(NicFacts{interface.name, abilities.has_clock()});
        nic.stamping = nic.has_clock && nic_stamps_ntp(nic.name);
        try {
            widen_for_ntp(hwtstamp_config{}, abilities);
        } catch (const std::runtime_error& error) {
            nic.obstacle = error.what();
        }
    }
    return nics;
}

/// Or else create it.
bool can_write(std::string folder) {
    while (!exists(folder) && errno == ENOENT && folder != "." && folder != "/") {
        const std::size_t slash = folder.rfind('/');
        folder =
            slash == std::string::npos ? "." : folder.substr(0, std::max<std::size_t>(slash, 1));
    }
    return access(folder.c_str(), W_OK | X_OK) == 0;
}

/// One source, and a socket for each of its addresses.
class Trial {
public:
    Trial(const SourceSetting& source, Duration max_distance)
        : facts_{source.name, "unresolved", "timed out"},
          max_distance_(source.options.max_distance.value_or(max_distance)) {
        request_.version = source.options.version;
        if (source.auth.nts) {
            facts_ = {source.name, "untried", "it takes NTS"};
        } else {
            lookup_.emplace(source.target);
        }
    }

    [[nodiscard]] bool is_looking_up() const { return lookup_ && lookup_->result() == nullptr; }
    [[nodiscard]] bool awaits_reply() const { return !sockets_.empty(); }
    [[nodiscard]] const SourceFacts& facts() const { return facts_; }

    void open_sockets() {
        const NameLookup::Result* found = lookup_ ? lookup_->result() : nullptr;
        if (found == nullptr) {
            return;
        }
        facts_.detail = found->error;
        for (const Endpoint& address : found->endpoints) {
            facts_.state = "unreachable";
            try {
                if (sockets_.size() < kAddressesTried) {
                    sockets_.emplace_back(address, UdpSocket::connected_to(address));
                }
            } catch (const SystemError& error) {
                facts_.detail = error.what();
            }
        }
    }

    void ask(std::uint64_t cookie) {
        request_.transmit = {cookie};
        asked_ = Clock::now();
        std::array<std::uint8_t, ntp::kMaxPacketSize> buffer{};
        const std::size_t size = ntp::write(request_, buffer);
        for (auto& [address, socket] : sockets_) {
            socket.clear_error();
            socket.send(address, std::nullopt, std::span{buffer}.first(size), false);
        }
    }

    void listen(ReceiveBatch& batch) {
        for (const auto& [address, socket] : sockets_) {
            for (const Datagram& datagram : socket.receive(batch)) {
                const auto reply = ntp::parse(datagram.bytes);
                if (reply && reply->mode == ntp::kModeServer) {
                    note(*reply);
                }
            }
        }
        if (facts_.state == "answers" || facts_.state == "refused") {
            sockets_.clear();
        }
    }

private:
    [[nodiscard]] std::optional<Grounds> fault_of(const ntp::Packet& reply) const {
        if (reply.origin != request_.transmit) {
            return Grounds{Reason::wrong_origin};
        }
        if (reply.is_kiss(ntp::tag("DENY")) || reply.is_kiss(ntp::tag("RSTR"))) {
            return Grounds{Reason::denied};
        }
        if (reply.is_kiss(ntp::tag("RATE"))) {
            return Grounds{Reason::rate_limited, std::ldexp(1.0, reply.poll)};
        }
        const Stamp received{Cycles{}.plus(Duration{Clock::now() - asked_}.count())};
        const auto fault = fault_of_server(reply, max_distance_);
        return fault ? fault
                     : implausible(reply, news_in(reply, nullptr, {request_, 0, {}}, received, {}),
                                   {1e-9});
    }

    void note(const ntp::Packet& reply) {
        if (const std::optional<Grounds> fault = fault_of(reply); !fault) {
            facts_ = {facts_.name, "answers"};
        } else if (facts_.state != "answers") {
            const ReasonText& text = text_of(fault->reason);
            facts_ = {facts_.name, std::string{name_of(text.state)}, "It " + explain(*fault) + ".",
                      std::string{text.word}};
        }
    }

    SourceFacts facts_;
    Duration max_distance_;
    Clock::time_point asked_;
    std::optional<NameLookup> lookup_;
    std::vector<std::pair<Endpoint, UdpSocket>> sockets_;
    ntp::Packet request_;
};

template <typename Step>
void repeat_until(Duration patience, Step is_done) {
    for (const auto end = Clock::now() + patience; !is_done() && Clock::now() < end;) {
        std::this_thread::sleep_for(10ms);
    }
}

}  // namespace

void read_kernel_facts(Facts& facts, const std::string& root) {
    if (!exists(root + MESHCLOCK_DEVICE)) {
        facts.module_absence = explain_module_absence(root);
    }
    facts.kernel_release = first_line_of(root + "/proc/sys/kernel/osrelease");
    facts.has_bpf = exists(root + "/proc/sys/kernel/unprivileged_bpf_disabled");
    facts.kernel_btf = exists(root + "/sys/kernel/btf/vmlinux");
    facts.module_btf = exists(root + "/sys/kernel/btf/meshclock");
    facts.kernel_is_secret =
        first_line_of(root + "/sys/kernel/security/lockdown").ends_with("[confidentiality]");
    facts.rivals = find_rivals(root + "/proc");
}

void read_host_facts(Facts& facts) {
    const Settings& settings = facts.settings;
    facts.cpu_counter_obstacle = cpu_counter_obstacle();
    facts.nics = find_nics();
    facts.capabilities = effective_capabilities();
    for (const std::string& folder : {settings.run_dir, settings.state_dir}) {
        if (!can_write(folder)) {
            facts.closed_folders.push_back(folder);
        }
    }
    try {
        if (!settings.host.user.empty()) {
            find_account(settings.host.user);
        }
    } catch (const std::runtime_error&) {
        facts.user_exists = false;
    }
    try {
        read_published_clock(settings.run_dir);
    } catch (const SystemError& error) {
        facts.page_error = error.what();
    }
}

std::vector<SourceFacts> try_sources(const Settings& settings) {
    std::vector<Trial> trials;
    for (const auto* list : {&settings.servers, &settings.pools, &settings.peers}) {
        for (const SourceSetting& source : *list) {
            trials.emplace_back(source, settings.node.max_distance);
        }
    }
    repeat_until(kLookupPatience,
                 [&] { return std::ranges::none_of(trials, &Trial::is_looking_up); });
    std::ranges::for_each(trials, &Trial::open_sockets);

    const RandomBits random = kernel_random_bits();
    const auto batch = std::make_unique<ReceiveBatch>();
    for (int tries = 0; tries < kTries; ++tries) {
        for (Trial& trial : trials) {
            trial.ask(random());
        }
        repeat_until(kReplyPatience, [&] {
            for (Trial& trial : trials) {
                trial.listen(*batch);
            }
            return std::ranges::none_of(trials, &Trial::awaits_reply);
        });
    }
    std::vector<SourceFacts> sources;
    std::ranges::transform(trials, std::back_inserter(sources), &Trial::facts);
    return sources;
}

}  // namespace meshclock::cli
