// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/security.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <climits>

#include "daemon/log.hpp"
#include "host/process/secret_file.hpp"

namespace meshclock {
namespace {

/// A file that only root may read cannot be read again once root is dropped. That must not block
/// every reload, so its last text stands.
SecretFile read_or_recall(const std::string& path) {
    static std::map<std::string, std::string> last_read;
    try {
        SecretFile file = read_secret_file(path);
        last_read[path] = file.text;
        return file;
    } catch (const SystemError& error) {
        if (error.code() != EACCES || !last_read.contains(path)) {
            throw std::invalid_argument(error.what());
        }
        return {last_read[path],
                path +
                    ": it is used as it was last read, since this user may not read it; give "
                    "the agent's group leave to, or restart the agent"};
    }
}

template <typename Test>
bool any_server(const Settings& settings, Test test) {
    return std::ranges::any_of(settings.servers, test, &SourceSetting::auth) ||
           std::ranges::any_of(settings.pools, test, &SourceSetting::auth);
}

bool watches_plain_servers(const Settings& settings) {
    const auto plain = [](const SourceAuth& auth) { return !auth.nts && !auth.key; };
    return !settings.security.plain_servers_vote && any_server(settings, plain) &&
           any_server(settings, std::not_fn(plain));
}

SharedKeys load_keys(const Settings& settings) {
    SharedKeys keys;
    if (const std::string& path = settings.security.mesh_key_file; !path.empty()) {
        keys.mesh = auth::parse_mesh_keys(read_or_recall(path).text, path);
    }
    const std::string& path = settings.security.key_file;
    if (!path.empty()) {
        keys.ntp = auth::parse_ntp_keys(read_or_recall(path).text, path);
    }
    for (const auto* sources : {&settings.servers, &settings.pools}) {
        for (const SourceSetting& source : *sources) {
            if (source.auth.key && !keys.ntp.contains(*source.auth.key)) {
                throw std::invalid_argument(
                    fmt::format("{} needs key {}; {}", source.name, *source.auth.key,
                                path.empty() ? "give key_file" : "add it to " + path));
            }
        }
    }
    return keys;
}

void warn_of_weaknesses(const Settings& settings) {
    const SecuritySettings& security = settings.security;
    for (const auto* path :
         {&security.mesh_key_file, &security.key_file, &security.nts_private_key}) {
        if (const auto warning = path->empty() ? "" : read_or_recall(*path).warning;
            !warning.empty()) {
            log_warning(warning);
        }
    }
    if (settings.in_mesh() && security.mesh_key_file.empty()) {
        log_warning(
            "the peers are not authenticated, so whoever is on the path can forge their time; "
            "give every node the same mesh_key_file");
    }
    if (watches_plain_servers(settings)) {
        log_warning(
            "some servers are authenticated, so the others are only watched; to use them too, set "
            "unauthenticated_servers = \"vote\"");
    }
}

class Keys final : public Service {
public:
    explicit Keys(const Agent& agent) : agent_(agent) {
        load();
        warn_of_weaknesses(agent.settings);
    }

    void on_reload() override {
        reload_or_log([this] { load(); });
    }

    void describe(AgentStatus& status) const override {
        StatusField& file = status.fields.emplace_back(StatusField{"mesh_key_file", {}});
        if (!mesh_key_file_.empty()) {
            file.value = mesh_key_file_;
        }
        status.fields.push_back({"mesh_keys", mesh_keys_});
    }

private:
    void load() {
        configure(load_keys(agent_.settings));
        mesh_key_file_ = agent_.settings.security.mesh_key_file;
        if (std::array<char, PATH_MAX> here{}; !mesh_key_file_.empty() &&
                                               mesh_key_file_[0] != '/' &&
                                               getcwd(here.data(), here.size()) != nullptr) {
            mesh_key_file_ = fmt::format("{}/{}", here.data(), mesh_key_file_);
        }
    }

    void configure(SharedKeys keys) {
        mesh_keys_ = std::ssize(keys.mesh);
        const SecuritySettings& security = agent_.settings.security;
        agent_.node.set_security(
            {.keys = std::move(keys),
             .rate_limit = security.rate_limit,
             .rate_limit_exempt = rate_limit_exempt(agent_.settings),
             .watch_plain_servers = watches_plain_servers(agent_.settings),
             .read_counter = [&counter = agent_.counter] { return counter.read(); }});
    }

    Agent agent_;
    std::int64_t mesh_keys_ = 0;
    std::string mesh_key_file_;  ///< Absolute, for other programs.
};

}  // namespace

std::vector<Subnet> rate_limit_exempt(const Settings& settings) {
    return settings.origins.contains("rate_limit_exempt")
               ? settings.security.rate_limit_exempt
               : std::vector{parse_subnet("127.0.0.0/8"), parse_subnet("::1")};
}

std::unique_ptr<Service> start_keys(const Agent& agent) {
    return std::make_unique<Keys>(agent);
}

void try_security_files(const Settings& settings) {
    load_keys(settings);
    load_nts_trust(settings);
    load_nts_identity(settings);
}

void check_security_files(const Settings& settings) {
    try_security_files(settings);
    warn_of_weaknesses(settings);
}

TlsCredentials load_nts_trust(const Settings& settings) {
    if (!any_server(settings, [](const SourceAuth& auth) { return auth.nts; })) {
        return nullptr;
    }
    const std::string& path = settings.security.nts_trusted_certificates;
    if (path.empty()) {
        return tls_trusting_the_system();
    }
    try {
        return tls_trusting(read_or_recall(path).text);
    } catch (const TlsError& error) {
        throw std::invalid_argument(fmt::format("{}: {}", path, error.what()));
    }
}

TlsCredentials load_nts_identity(const Settings& settings) {
    const std::string& chain = settings.security.nts_certificate;
    const std::string& key = settings.security.nts_private_key;
    if (chain.empty()) {
        return nullptr;
    }
    try {
        return tls_identity(read_or_recall(chain).text, read_or_recall(key).text);
    } catch (const TlsError& error) {
        throw std::invalid_argument(
            fmt::format("cannot use {} with {}: {}; give a certificate and its unencrypted key, "
                        "both in PEM form",
                        chain, key, error.what()));
    }
}

void reload_or_log(const std::function<void()>& load) {
    try {
        load();
    } catch (const std::exception& error) {
        log_error(fmt::format("going on with the earlier keys: {}", error.what()));
    }
}

auth::NtsKeys export_nts_keys(const TlsSession& tls) {
    auth::NtsKeys keys;
    tls.export_key(false, keys.to_server);
    tls.export_key(true, keys.to_client);
    return keys;
}

}  // namespace meshclock
