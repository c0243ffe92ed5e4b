// SPDX-License-Identifier: MIT OR GPL-2.0
// The services for shared keys and NTS, and the files that they read.
#pragma once

#include <memory>

#include "auth/nts.hpp"
#include "daemon/service.hpp"
#include "host/net/tls.hpp"

namespace meshclock {

/// Gives the node its keys and rate limits.
std::unique_ptr<Service> start_keys(const Agent& agent);

std::vector<Subnet> rate_limit_exempt(const Settings& settings);

/// Fetches keys and cookies for the NTS sources.
std::unique_ptr<Service> start_nts_client(const Agent& agent);

/// Hands out keys and cookies, if there is a certificate.
std::unique_ptr<Service> start_nts_server(const Agent& agent);

/// Throws if a file of keys or certificates cannot be used.
void try_security_files(const Settings& settings);

/// The same, and it logs what is unwise.
void check_security_files(const Settings& settings);

/// Each is null if the settings have no use for it, and throws as above.
TlsCredentials load_nts_trust(const Settings& settings);
TlsCredentials load_nts_identity(const Settings& settings);

/// For on_reload(). The files have just been checked, but may have changed again since.
void reload_or_log(const std::function<void()>& load);

auth::NtsKeys export_nts_keys(const TlsSession& tls);

}  // namespace meshclock
