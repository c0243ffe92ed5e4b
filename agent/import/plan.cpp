// SPDX-License-Identifier: MIT OR GPL-2.0
// Writing the sources and the serving that were gathered.
#include "import/plan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace meshclock::import {
namespace {

constexpr std::string_view kMoveFile =
    "the file is used where it is; move it to a folder that outlasts the old package, readable by "
    "the agent's user";

bool is_authentic(const PlannedSource& source) {
    return source.nts || source.key;
}

std::string toml_of(const PlannedSource& source) {
    std::string fields = source.nts ? ", nts = true" : "";
    fields += source.key ? ", key = " + toml_number(*source.key) : "";
    fields += source.count ? ", sources = " + toml_number(*source.count) : "";
    const std::string address = toml_string(source.address);
    return fields.empty() ? address : "{ address = " + address + fields + " }";
}

/// As the key file that a package ships is. The agent must not come to depend on that one.
bool is_blank(const Files& files, const std::string& path) {
    try {
        return split_directives(path, files.read(files.root + path)).empty();
    } catch (const std::runtime_error&) {
        return false;
    }
}

void remark_on_lost(Draft& draft, const Directive& directive, const std::string& lost) {
    if (!lost.empty()) {
        draft.remark(directive, Outcome::changed, "it is carried over without " + lost);
    }
}

}  // namespace

std::string host_and_port(const std::string& host, const std::string& port) {
    return fmt::format(fmt::runtime(host.find(':') == std::string::npos ? "{}:{}" : "[{}]:{}"),
                       host, port);
}

PlannedSource source_in(const Directive& directive, const std::string& host, Options& options) {
    if (options.take("noselect")) {
        throw Unusable("a source cannot be watched without being used");
    }
    // It starts with a burst, asks for interleaved replies, and copes with a link that is down.
    options.discard("iburst xleave offline auto_offline version");
    return {.directive = directive,
            .list = directive.name() == "pool" ? "pools" : "servers",
            .address = host,
            .nts = options.take("nts").has_value(),
            .key = options.take_number("key"),
            .min_poll = options.take_number("minpoll"),
            .max_poll = options.take_number("maxpoll")};
}

void name_leap_list(Plan& plan, const Directive& directive) {
    if (directive.word(1) == "/usr/share/zoneinfo/leap-seconds.list") {
        plan.draft.remark(directive, Outcome::needless, "the agent reads that list anyway");
    } else {
        plan.draft.put("leap_list", toml_string(directive.word(1)));
    }
}

void smear_leaps(Plan& plan, const Directive& directive) {
    plan.draft.put("leap", toml_string("smear"));
    plan.draft.remark(directive, Outcome::changed, "a leap second is smeared from noon to noon");
}

void Plan::add_refclock(const Directive& directive, std::string fields,
                        std::optional<double> offset, const std::optional<std::string>& name,
                        const std::string& lost) {
    fields += offset ? ", offset = " + toml_number(*offset) : "";
    fields += name ? ", name = " + toml_string(*name) : "";
    draft.put("refclocks", "{ " + fields + " }");
    draft.remark(directive, Outcome::changed,
                 "check its `error`, which the bound takes on trust; it is a guess from this line");
    remark_on_lost(draft, directive, lost);
}

void Plan::trust_certificates(const Directive& directive, const std::string& path) {
    if (draft.has("nts_trusted_certificates")) {
        throw Unusable("one file is trusted; join these certificates to the earlier line's");
    }
    draft.put("nts_trusted_certificates", toml_string(path));
    draft.remark(directive, Outcome::changed, "these are trusted in place of the system's");
}

void Plan::serve_nobody(const Directive& directive, std::string_view why) {
    unserved_.emplace_back(directive, why);
}

void Plan::write_key_file() {
    const auto has_key = [](const PlannedSource& source) { return source.key.has_value(); };
    if (!key_file) {
        return;
    }
    const Directive& directive = key_file->directive;
    if (std::ranges::none_of(sources, has_key) && !draft.has("allow")) {
        draft.remark(directive, Outcome::needless, "no source has a key, and no client is served");
        return;
    }
    if (is_blank(files, key_file->value)) {
        draft.remark(directive, Outcome::needless, "it holds no key");
        return;
    }
    draft.attempt(directive, [&] {
        draft.put("key_file", toml_string(key_file->value));
        draft.remark(directive, Outcome::changed, kMoveFile);
    });
}

void Plan::write_source(const PlannedSource& source) {
    if (source.key && !draft.has("key_file")) {
        throw Unusable("its key cannot be carried over, and it is not used without");
    }
    if (source.nts && distrusts_system && !draft.has("nts_trusted_certificates")) {
        throw Unusable("its trusted certificates are not carried over, and no others will do");
    }
    draft.put(source.list, toml_of(source));
    if (source.directive.name() == "peer") {
        draft.remark(source.directive, Outcome::changed,
                     "it is taken as a server; once it runs meshclock, move it to `peers`");
    }
    remark_on_lost(draft, source.directive, source.lost);
}

/// A source without authentication gets no say here that it did not have there.
void Plan::write_sources() {
    const bool wanted_authentic = std::ranges::any_of(sources, is_authentic);
    std::erase_if(sources, [this](const PlannedSource& source) {
        return is_authentic(source) &&
               !draft.attempt(source.directive, [&] { write_source(source); });
    });
    const bool has_authentic = std::ranges::any_of(sources, is_authentic);
    const bool shut_out =
        plain == Plain::never || (plain == Plain::only_alone && wanted_authentic && !has_authentic);
    std::erase_if(sources, [&](const PlannedSource& source) {
        return !is_authentic(source) && !draft.attempt(source.directive, [&] {
            if (shut_out) {
                throw Unusable("it is not authenticated, and could not set the time on its own");
            }
            write_source(source);
        });
    });
    if (has_authentic && !std::ranges::all_of(sources, is_authentic)) {
        draft.attempt(whole_file, [this] {
            draft.put("unauthenticated_servers",
                      toml_string(plain == Plain::always ? "vote" : "watch"));
        });
    }
}

void Plan::write_poll() {
    const auto has_first_poll = [this](const PlannedSource& source) {
        return source.min_poll && source.min_poll == source.max_poll &&
               source.min_poll == sources.front().min_poll;
    };
    if (!sources.empty() && std::ranges::all_of(sources, has_first_poll)) {
        const double poll = std::exp2(sources.front().min_poll.value_or(0));
        try {
            draft.put("poll", toml_number(poll));
            return;
        } catch (const Unusable&) {
            // It is out of range, and is remarked on as any other.
        }
    }
    for (const PlannedSource& source : sources) {
        if (source.min_poll || source.max_poll) {
            draft.remark(source.directive, Outcome::changed,
                         "its poll adapts without these limits; `poll` fixes one for all sources");
        }
    }
}

void Plan::write_local() {
    const bool has_source = draft.has("servers") || draft.has("pools") || draft.has("refclocks");
    if (local && !has_source && !named_a_source) {
        draft.put({{"steer", "false"}, {"reference", "true"}});
        draft.remark(
            *local, Outcome::changed,
            "this host's clock is the reference; say in `reference_error` how wrong it is");
        return;
    }
    if (local) {
        draft.remark(
            *local, Outcome::dropped,
            "when its sources are lost the agent goes on in holdover, with a growing bound");
    }
    if (!has_source) {
        draft.remark(whole_file, Outcome::dropped, "no source of time is carried over; add one");
    }
    draft.put("steer", "true");
}

void Plan::write_serving() {
    std::vector<Draft::Entry> entries;
    try {
        for (const std::string& subnet : allowed_by(access)) {
            entries.emplace_back("allow", toml_string(subnet));
        }
        if (entries.empty() || (listen_port && listen_port->value == "0")) {
            for (const auto& unused : {listen_address, listen_port}) {
                if (unused) {
                    draft.remark(unused->directive, Outcome::needless, "no client is served");
                }
            }
            return;
        }
        if (listen_address || listen_port) {
            entries.emplace_back(
                "listen", toml_string(host_and_port(listen_address ? listen_address->value : "::",
                                                    listen_port ? listen_port->value : "123")));
        }
        if (unserved_.empty()) {
            draft.put(entries);
            if (entries.front().second == toml_string("0.0.0.0/0")) {
                draft.remark(whole_file, Outcome::changed,
                             "every client is served, as before; narrow `allow` if none should be");
            }
        }
    } catch (const Unusable& error) {
        serve_nobody(whole_file, error.what());
    }
    for (const auto& [directive, why] : unserved_) {
        draft.remark(directive, Outcome::dropped,
                     why + "; so no client is served until you write `allow` yourself");
    }
}

void Plan::write_rate_limit() {
    if (rate_limit && !draft.has("allow")) {
        draft.remark(rate_limit->directive, Outcome::needless, "no client is served");
    } else if (rate_limit) {
        draft.attempt(rate_limit->directive, [this] {
            std::vector<Draft::Entry> entries{{"rate_limit", rate_limit->value}};
            for (const std::string& subnet : allowed_by(unlimited)) {
                entries.emplace_back("rate_limit_exempt", toml_string(subnet));
            }
            draft.put(entries);
        });
    }
}

void Plan::write_nts_server() {
    const bool whole = nts_certificate && nts_key && draft.has("allow");
    const auto write = [this] {
        draft.put({{"nts_certificate", toml_string(nts_certificate->value)},
                   {"nts_private_key", toml_string(nts_key->value)}});
        draft.remark(nts_key->directive, Outcome::changed, kMoveFile);
    };
    if (whole && draft.attempt(nts_certificate->directive, write)) {
        if (nts_port) {
            draft.attempt(nts_port->directive, [this] {
                draft.put("nts_port", toml_number(number_in(nts_port->value)));
            });
        }
        return;
    }
    for (const auto& part : {whole ? std::nullopt : nts_certificate, nts_key, nts_port}) {
        if (part) {
            draft.remark(part->directive, Outcome::dropped,
                         "NTS is served only with a usable certificate, its key, and `allow`");
        }
    }
}

void Plan::finish() {
    write_serving();
    write_key_file();
    write_sources();
    write_poll();
    write_rate_limit();
    write_nts_server();
    write_local();
    draft.finish(result_);
}

}  // namespace meshclock::import
