// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/nic_control.hpp"

#include <linux/ethtool_netlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <sys/ioctl.h>

#include <array>
#include <memory>
#include <span>

#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kMaxListedByIoctl = 256;

constexpr bool has(std::uint32_t bits, int value) {
    return ((bits >> static_cast<unsigned>(value)) & 1U) != 0;
}

bool stamps_ntp(int filter) {
    return filter == HWTSTAMP_FILTER_ALL || filter == HWTSTAMP_FILTER_NTP_ALL;
}

/// Returns 0 or an errno.
int network_ioctl(unsigned long command, void* argument) {
    const Descriptor any{socket(AF_INET, SOCK_DGRAM, 0)};
    return any && ioctl(any.get(), command, argument) == 0 ? 0 : errno;
}

int ask_driver(const std::string& name, unsigned long command, void* data) {
    ifreq request{};
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_data = static_cast<char*>(data);
    return network_ioctl(command, &request);
}

std::uint32_t first_bits(nlattr* bitset) {
    nlattr* value = bitset == nullptr ? nullptr
                                      : nla_find(static_cast<nlattr*>(nla_data(bitset)),
                                                 nla_len(bitset), ETHTOOL_A_BITSET_VALUE);
    return value != nullptr && nla_len(value) >= 4 ? nla_get_u32(value) : 0;
}

int on_abilities(nl_msg* message, void* result) {
    std::array<nlattr*, ETHTOOL_A_TSINFO_MAX + 1> fields{};
    if (genlmsg_parse(nlmsg_hdr(message), 0, fields.data(), ETHTOOL_A_TSINFO_MAX, nullptr) == 0) {
        nlattr* clock = fields[ETHTOOL_A_TSINFO_PHC_INDEX];
        *static_cast<std::optional<NicAbilities>*>(result) = {
            clock != nullptr ? nla_get_s32(clock) : -1,
            first_bits(fields[ETHTOOL_A_TSINFO_TIMESTAMPING]),
            first_bits(fields[ETHTOOL_A_TSINFO_TX_TYPES]),
            first_bits(fields[ETHTOOL_A_TSINFO_RX_FILTERS])};
    }
    return NL_OK;
}

bool write_request(nl_msg* message, int family, const std::string& name) {
    if (genlmsg_put(message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, ETHTOOL_MSG_TSINFO_GET,
                    ETHTOOL_GENL_VERSION) == nullptr) {
        return false;
    }
    nlattr* header = nla_nest_start(message, NLA_F_NESTED | ETHTOOL_A_TSINFO_HEADER);
    return header != nullptr &&
           nla_put_string(message, ETHTOOL_A_HEADER_DEV_NAME, name.c_str()) == 0 &&
           nla_put_u32(message, ETHTOOL_A_HEADER_FLAGS, ETHTOOL_FLAG_COMPACT_BITSETS) == 0 &&
           nla_nest_end(message, header) == 0;
}

std::optional<NicAbilities> abilities_by_netlink(const std::string& name) {
    const std::unique_ptr<nl_sock, void (*)(nl_sock*)> socket{nl_socket_alloc(), nl_socket_free};
    const std::unique_ptr<nl_msg, void (*)(nl_msg*)> message{nlmsg_alloc(), nlmsg_free};
    if (!socket || !message || genl_connect(socket.get()) != 0) {
        return std::nullopt;
    }
    std::optional<NicAbilities> result;
    const int family = genl_ctrl_resolve(socket.get(), ETHTOOL_GENL_NAME);
    if (family >= 0 && write_request(message.get(), family, name) &&
        nl_socket_modify_cb(socket.get(), NL_CB_VALID, NL_CB_CUSTOM, on_abilities, &result) == 0 &&
        nl_send_auto(socket.get(), message.get()) >= 0) {
        nl_recvmsgs_default(socket.get());
    }
    return result;
}

}  // namespace

bool NicAbilities::has_clock() const {
    constexpr std::uint32_t kNeeded =
        SOF_TIMESTAMPING_TX_HARDWARE | SOF_TIMESTAMPING_RX_HARDWARE | SOF_TIMESTAMPING_RAW_HARDWARE;
    return phc_index >= 0 && (timestamping & kNeeded) == kNeeded;
}

hwtstamp_config widen_for_ntp(const std::optional<hwtstamp_config>& current,
                              const NicAbilities& abilities) {
    if (!current && has(abilities.tx_types, HWTSTAMP_TX_ONESTEP_SYNC)) {
        throw std::runtime_error("its driver does not tell whether one-step PTP is using it");
    }
    hwtstamp_config wanted = current.value_or(hwtstamp_config{});
    // The one-step modes stamp other packets as the plain mode does.
    if (wanted.tx_type == HWTSTAMP_TX_OFF) {
        wanted.tx_type = HWTSTAMP_TX_ON;
    }
    if (stamps_ntp(wanted.rx_filter)) {
        return wanted;
    }
    if (has(abilities.rx_filters, HWTSTAMP_FILTER_ALL)) {
        wanted.rx_filter = HWTSTAMP_FILTER_ALL;
    } else if (!has(abilities.rx_filters, HWTSTAMP_FILTER_NTP_ALL)) {
        throw std::runtime_error("it cannot stamp the NTP packets that it receives");
    } else if (current && current->rx_filter == HWTSTAMP_FILTER_NONE) {
        wanted.rx_filter = HWTSTAMP_FILTER_NTP_ALL;
    } else {
        throw std::runtime_error("it cannot stamp both NTP and PTP, and PTP may be using it");
    }
    return wanted;
}

NicAbilities nic_abilities(const std::string& name) {
    if (const auto abilities = abilities_by_netlink(name)) {
        return *abilities;
    }
    ethtool_ts_info info{};
    info.cmd = ETHTOOL_GET_TS_INFO;
    if (ask_driver(name, SIOCETHTOOL, &info) != 0) {
        return {};
    }
    return {info.phc_index, info.so_timestamping, info.tx_types, info.rx_filters};
}

bool nic_stamps_ntp(const std::string& name) {
    hwtstamp_config current{};
    return ask_driver(name, SIOCGHWTSTAMP, &current) == 0 && current.tx_type != HWTSTAMP_TX_OFF &&
           stamps_ntp(current.rx_filter);
}

bool enable_nic_stamps(const std::string& name, const NicAbilities& abilities) {
    hwtstamp_config current{};
    const bool known = ask_driver(name, SIOCGHWTSTAMP, &current) == 0;
    hwtstamp_config wanted =
        widen_for_ntp(known ? std::optional{current} : std::nullopt, abilities);
    if (known && wanted.tx_type == current.tx_type && wanted.rx_filter == current.rx_filter) {
        return false;
    }
    if (const int error = ask_driver(name, SIOCSHWTSTAMP, &wanted)) {
        throw SystemError(error, "turn its stamping on",
                          error == EPERM ? "run as root, or grant CAP_NET_ADMIN" : "");
    }
    return known;
}

std::optional<double> link_speed(const std::string& name) {
    ethtool_cmd settings{};
    settings.cmd = ETHTOOL_GSET;
    if (ask_driver(name, SIOCETHTOOL, &settings) != 0) {
        return std::nullopt;
    }
    const auto megabits = static_cast<std::int32_t>(ethtool_cmd_speed(&settings));
    return megabits > 0 ? std::optional{megabits * 1e6} : std::nullopt;
}

std::map<int, Interface> interfaces_by_ioctl() {
    std::array<ifreq, kMaxListedByIoctl> entries{};
    ifconf list{};
    list.ifc_len = sizeof entries;
    list.ifc_req = entries.data();
    std::map<int, Interface> found;
    if (network_ioctl(SIOCGIFCONF, &list) != 0) {
        return found;
    }
    for (ifreq& entry : std::span{entries}.first(list.ifc_len / sizeof(ifreq))) {
        if (network_ioctl(SIOCGIFFLAGS, &entry) != 0) {
            continue;
        }
        const bool up = (entry.ifr_flags & IFF_UP) != 0;
        if (network_ioctl(SIOCGIFINDEX, &entry) == 0) {
            found.emplace(entry.ifr_ifindex, Interface{entry.ifr_name, up});
        }
    }
    return found;
}

}  // namespace meshclock
