// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/source_settings.hpp"

#include <fmt/format.h>

#include "auth/nts_ke.hpp"
#include "config/settings.hpp"

namespace meshclock {
namespace {

using Type = SettingType;
using Value = const SettingValue&;

// More than NTP's header can state.
constexpr Duration kMostDistance = 100'000s;
constexpr unsigned kPoolSources = 4;
constexpr unsigned kMaxPoolSources = 16;

void add_source(Settings& settings, std::vector<SourceSetting>& list, SourceSetting source) {
    const auto endpoint = numeric_endpoint(source.target);
    std::size_t count = source.count;
    for (const auto* others : {&settings.servers, &settings.pools, &settings.peers}) {
        for (const SourceSetting& other : *others) {
            count += other.count;
            if (endpoint ? endpoint == numeric_endpoint(other.target)
                         : source.target.host == other.target.host &&
                               source.target.port == other.target.port) {
                throw Repeated(fmt::format(
                    "\"{}\" is already a source, and would vote twice; name it once", source.name));
            }
        }
    }
    if (count > kMaxSources) {
        throw std::invalid_argument(
            fmt::format("too many sources; give at most {} servers and peers", kMaxSources));
    }
    list.push_back(std::move(source));
}

SourceOptions options_in(const Fields& fields) {
    const auto seconds = [&](std::string_view key, Duration low, Duration high) {
        const SettingValue* value = fields.find(key, Type::number);
        return value != nullptr ? std::optional{seconds_within(*value, low, high)} : std::nullopt;
    };
    SourceOptions options{.min_poll = seconds("min_poll", kMinPoll, kMaxPoll),
                          .max_poll = seconds("max_poll", kMinPoll, kMaxPoll),
                          .prefer = fields.is_true("prefer"),
                          .noselect = fields.is_true("noselect"),
                          .offset = seconds("offset", -24h, 24h).value_or(0s),
                          .max_distance = seconds("max_distance", 1us, kMostDistance)};
    if (const auto* version = fields.find("version", Type::number)) {
        options.version = static_cast<std::uint8_t>(whole_within(*version, 1, 4, ""));
    }
    if (options.min_poll && options.max_poll && *options.min_poll > *options.max_poll) {
        throw std::invalid_argument("min_poll is longer than max_poll; both are in seconds");
    }
    if (options.prefer && options.noselect) {
        throw std::invalid_argument(
            "a source with noselect cannot be preferred; drop one of the two");
    }
    return options;
}

SourceSetting server_in(const Fields& fields) {
    const std::string& name = fields.need("address", Type::text).text;
    const bool has_nts = fields.is_true("nts");
    SourceSetting server{name, parse_host_port(name, has_nts ? auth::kNtsKePort : kNtpPort)};
    if (has_nts) {
        server.auth = {.nts = true, .nts_name = server.target.host, .key = {}};
    }
    if (const auto* key = fields.find("key", Type::number)) {
        server.auth.key = whole_within(*key, 1, UINT32_MAX, "");
    }
    if (server.auth.nts && server.auth.key) {
        throw std::invalid_argument(
            fmt::format("\"{}\" has both nts and a key; choose one of them", name));
    }
    server.options = options_in(fields);
    if (has_nts && server.options.version != 4) {
        throw std::invalid_argument(
            fmt::format("\"{}\" has nts, which needs version 4; remove its version", name));
    }
    return server;
}

void add_server(Settings& settings, Value value) {
    add_source(settings, settings.servers,
               server_in({value,
                          {"address", "nts", "key", "min_poll", "max_poll", "prefer", "noselect",
                           "offset", "version", "max_distance"}}));
}

void add_pool(Settings& settings, Value value) {
    const Fields fields{value,
                        {"address", "nts", "key", "min_poll", "max_poll", "prefer", "noselect",
                         "offset", "version", "max_distance", "sources"}};
    SourceSetting pool = server_in(fields);
    pool.options.pool = true;
    const auto* count = fields.find("sources", Type::number);
    pool.count = count != nullptr ? whole_within(*count, 1, kMaxPoolSources, "") : kPoolSources;
    add_source(settings, settings.pools, std::move(pool));
}

void add_peer(Settings& settings, Value value) {
    add_source(settings, settings.peers, {value.text, parse_host_port(value.text)});
}

constexpr Setting kSettings[] = {
    {"servers", Type::tables, Setting::Change::at_reload, add_server},
    {"pools", Type::tables, Setting::Change::at_reload, add_pool},
    {"peers", Type::list, Setting::Change::at_reload, add_peer},
    {"max_distance", Type::number, Setting::Change::at_reload,
     [](Settings& s, Value v) { s.node.max_distance = seconds_within(v, 1us, kMostDistance); }},
    {"local_stratum", Type::number, Setting::Change::at_restart,
     [](Settings& s, Value v) {
         s.node.local_stratum = static_cast<std::uint8_t>(whole_within(v, 1, 15, ""));
     }},
};

}  // namespace

std::span<const Setting> source_settings() {
    return kSettings;
}

}  // namespace meshclock
