// SPDX-License-Identifier: MIT OR GPL-2.0
// Writing the sources and the serving that were gathered.
#include "import/plan.hpp"
#include "source/config.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace meshclock::import {
namespace {

// The most that the agent takes, in seconds. No NTP packet can express more.
constexpr double kAnyJump = 5e9;
constexpr double kAnyDistance = 1e5;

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
    fields += source.settings;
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

/// The options that bear on selection, as fields in TOML.
std::string selection_in(Draft& draft, const Directive& directive, Options& options) {
    if (options.take("trust") || options.take("true")) {
        draft.remark(directive, Outcome::changed,
                     "a majority can outvote any source; to rule that out, give the others "
                     "`noselect = true`");
    }
    if (options.take("require")) {
        draft.remark(directive, Outcome::changed,
                     "the others are followed while this one is lost; to rule that out, give them "
                     "`noselect = true`, or authenticate only this one");
    }
    if (options.take("noselect")) {
        pass_over(draft, directive, options, "prefer", "a source with noselect is never chosen");
        return ", noselect = true";
    }
    return options.take("prefer") ? ", prefer = true" : "";
}

}  // namespace

void remark_on_lost(Draft& draft, const Directive& directive, const std::string& lost) {
    if (!lost.empty()) {
        draft.remark(directive, Outcome::changed, "it is carried over without " + lost);
    }
}

void pass_over(Draft& draft, const Directive& directive, Options& options, std::string_view names,
               std::string_view why) {
    if (const std::string taken = options.take_all(names); !taken.empty()) {
        draft.remark(directive, Outcome::needless, fmt::format("{}: {}", taken, why));
    }
}

std::string host_and_port(const std::string& host, const std::string& port) {
    return fmt::format(fmt::runtime(host.find(':') == std::string::npos ? "{}:{}" : "[{}]:{}"),
                       host, port);
}

PlannedSource source_in(Plan& plan, const Directive& directive, const std::string& host,
                        Options& options) {
    pass_over(plan.draft, directive, options, "iburst", "the agent always starts with a burst");
    pass_over(plan.draft, directive, options, "xleave",
              "the agent asks for interleaved replies anyway");
    pass_over(plan.draft, directive, options, "offline auto_offline",
              "the agent always polls, and copes with a link that is down");
    PlannedSource source{.directive = directive,
                         .list = directive.name() == "pool" ? "pools" : "servers",
                         .address = host,
                         .nts = options.take("nts").has_value(),
                         .key = options.take_number("key"),
                         .settings = selection_in(plan.draft, directive, options)};
    const auto add = [&](std::string_view key, double value) {
        source.settings += fmt::format(", {} = {}", key, toml_number(value));
    };
    double least = 0;
    for (const auto& [option, key] : {std::pair{"minpoll", "min_poll"}, {"maxpoll", "max_poll"}}) {
        if (const auto power = options.take_number(option)) {
            least = std::clamp(std::exp2(*power), std::max(least, to_seconds(kMinPoll)),
                               to_seconds(kMaxPoll));
            add(key, least);
            if (least != std::exp2(*power)) {
                plan.draft.remark(
                    directive, Outcome::changed,
                    fmt::format("its {} becomes {} s, the nearest that is allowed", option, least));
            }
        }
    }
    for (const auto& [option, key] :
         {std::pair{"version", "version"}, {"offset", "offset"}, {"bias", "offset"}}) {
        if (const auto value = options.take_number(option)) {
            add(key, *value);
        }
    }
    return source;
}

void remark_on_least_sources(Plan& plan, const Directive& directive, double count) {
    if (count <= 1) {
        return plan.draft.remark(directive, Outcome::needless,
                                 "one source is enough for the agent too");
    }
    plan.draft.remark(
        directive, Outcome::dropped,
        fmt::format("the agent follows a lone source, within `max_jump`; with `liars = {}` each "
                    "end of the bound needs {} sources, while {} are in reach",
                    count - 1, count, 2 * count - 1));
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

void Plan::add_refclock(PlannedClock clock, std::optional<double> offset, Options& options,
                        const std::string& lost) {
    if (const auto name = options.take("refid")) {
        clock.name = clock.refid = *name;
        clock.fields += ", name = " + toml_string(*name);
    }
    clock.fields += offset ? ", offset = " + toml_number(*offset) : "";
    clock.noselect = options.has("noselect");
    clock.fields += selection_in(draft, clock.directive, options);
    remark_on_lost(draft, clock.directive, options.left());
    remark_on_lost(draft, clock.directive, lost);
    clocks.push_back(std::move(clock));
}

void Plan::limit_jumps(double seconds) {
    draft.put("max_jump", toml_number(std::min(seconds, kAnyJump)));
}

void Plan::limit_distance(double seconds) {
    draft.put("max_distance", toml_number(std::min(seconds, kAnyDistance)));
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

void Plan::write_local() {
    const bool has_source = draft.has("servers") || draft.has("pools") || draft.has("refclocks");
    const auto write = [this] {
        draft.put("local_stratum", local->value);
        draft.remark(local->directive, Outcome::changed,
                     "until a source gives UTC, this clock is served and marked as local, and "
                     "readers get no bound; after that, holdover is served. If another program "
                     "keeps this clock on UTC, use `reference`");
    };
    if (local && draft.attempt(local->directive, write) && !has_source && !named_a_source) {
        return draft.put("steer", "false");
    }
    if (!has_source) {
        draft.remark(whole_file, Outcome::dropped, "no source of time is carried over; add one");
    }
    draft.put("steer", steers ? "true" : "false");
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
    write_clocks();
    write_rate_limit();
    write_nts_server();
    write_local();
    draft.finish(result_);
}

}  // namespace meshclock::import
