// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for keys, NTS and rate limits.
#pragma once

#include <optional>

#include "config/setting_values.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock {

/// An empty path means no file.
struct SecuritySettings {
    std::string mesh_key_file;
    std::string key_file;
    std::string nts_trusted_certificates;
    std::string nts_certificate;
    std::string nts_private_key;
    std::uint16_t nts_port = 4460;
    std::optional<HostPort> nts_ntp_server;
    bool plain_servers_vote = false;
    /// Eight agents behind one NAT, at the fastest poll.
    double rate_limit = 512;
    /// Loopback is exempt unless this is given.
    std::vector<Subnet> rate_limit_exempt;
};

std::span<const Setting> security_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_security_settings(const Settings& settings);

}  // namespace meshclock
