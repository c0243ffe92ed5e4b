// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/security_settings.hpp"

#include <stdexcept>

#include "config/settings.hpp"

namespace meshclock {
namespace {

using Value = const SettingValue&;
using Type = SettingType;
using enum Setting::Change;

template <std::string SecuritySettings::*path>
void set_path(Settings& settings, Value value) {
    settings.security.*path = not_empty(value, "a file");
}

void set_ntp_server(Settings& settings, Value value) {
    settings.security.nts_ntp_server = parse_host_port(value.text);
    if (value.text.find('%') != std::string::npos) {
        throw std::invalid_argument("an interface means nothing to a client; leave it out");
    }
}

void set_rate_limit(Settings& settings, Value value) {
    settings.security.rate_limit =
        value.number == 0 ? 0 : within(value, 0.001, 1e6, "requests a second, or 0 for no limit");
}

constexpr Setting kSettings[] = {
    {"mesh_key_file", Type::text, at_reload, set_path<&SecuritySettings::mesh_key_file>},
    {"key_file", Type::text, at_reload, set_path<&SecuritySettings::key_file>},
    {"nts_trusted_certificates", Type::text, at_reload,
     set_path<&SecuritySettings::nts_trusted_certificates>},
    {"nts_certificate", Type::text, at_reload, set_path<&SecuritySettings::nts_certificate>},
    {"nts_private_key", Type::text, at_reload, set_path<&SecuritySettings::nts_private_key>},
    {"nts_port", Type::number, at_restart,
     [](Settings& s, Value v) {
         s.security.nts_port = static_cast<std::uint16_t>(whole_within(v, 1, 65535, "as a port"));
     }},
    {"nts_ntp_server", Type::text, at_reload, set_ntp_server},
    {"unauthenticated_servers", Type::text, at_reload,
     [](Settings& s, Value v) {
         s.security.plain_servers_vote = one_of<bool>(v, {{"watch", false}, {"vote", true}});
     }},
    {"rate_limit", Type::number, at_reload, set_rate_limit},
    {"rate_limit_exempt", Type::list, at_reload,
     [](Settings& s, Value v) { s.security.rate_limit_exempt.push_back(parse_subnet(v.text)); }},
};

}  // namespace

std::span<const Setting> security_settings() {
    return kSettings;
}

void check_security_settings(const Settings& settings) {
    const auto refuse = [&settings](const char* key, const char* cause) {
        throw std::invalid_argument(settings.origins.at(key) + ": " + cause);
    };
    const SecuritySettings& security = settings.security;
    if (security.nts_certificate.empty()) {
        if (!security.nts_private_key.empty()) {
            refuse("nts_private_key", "it has no certificate; give nts_certificate");
        }
    } else if (security.nts_private_key.empty()) {
        refuse("nts_certificate", "it has no key; give nts_private_key");
    } else if (settings.node.allow.empty()) {
        refuse("nts_certificate", "nobody may use this NTS server; give allow");
    }
}

}  // namespace meshclock
