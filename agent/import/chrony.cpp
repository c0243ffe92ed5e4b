// SPDX-License-Identifier: MIT OR GPL-2.0
// chrony.conf, as of chrony 4.6.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/units.hpp"
#include "import/plan.hpp"

namespace meshclock::import {
namespace {

using enum Outcome;

constexpr double kUsualDistance = 3;

void add_source(Plan& plan, const Directive& directive) {
    plan.named_a_source = true;
    Options options{directive, 2,
                    "iburst burst nts offline auto_offline prefer noselect trust require xleave "
                    "copy ipv4 ipv6"};
    PlannedSource source = source_in(plan, directive, directive.word(1), options);
    if (options.take_number("certset").value_or(0) != 0) {
        throw Unusable("all servers share one set of trusted certificates");
    }
    if (const auto port = options.take(source.nts ? "ntsport" : "port")) {
        source.address = host_and_port(source.address, *port);
    }
    if (source.list == "pools") {
        source.count = options.take_number("maxsources");
    }
    source.lost = options.left();
    plan.sources.push_back(std::move(source));
}

/// chrony keeps its rules in a table for each four bits. A deeper table wins, and in one table the
/// later rule; `all` also clears the tables below.
void add_access(Plan& plan, const Directive& directive) {
    const bool allows = directive.name() == "allow";
    const bool all = directive.words.size() > 1 && lower_case(directive.word(1)) == "all";
    const std::size_t at = all ? 2 : 1;
    std::vector<Subnet> subnets = everyone();
    try {
        if (directive.words.size() > at + 1) {
            throw Unusable("it has more than one subnet");
        }
        if (directive.words.size() > at) {
            subnets = {subnet_in(directive.word(at))};
        }
    } catch (const Unusable& error) {
        if (!allows) {
            plan.serve_nobody(directive, error.what());
        }
        throw;
    }
    for (const Subnet& subnet : subnets) {
        std::erase_if(plan.access,
                      [&](const AccessRule& rule) { return all && covers(subnet, rule.subnet); });
        plan.access.push_back({subnet, allows, (subnet.prefix + 3) / 4});
    }
}

void bind_address(Plan& plan, const Directive& directive) {
    const std::string& address = directive.word(1);
    const auto is_v6 = [](const std::string& text) { return text.find(':') != std::string::npos; };
    if (plan.listen_address && is_v6(plan.listen_address->value) != is_v6(address)) {
        // The IPv4 one is kept, since [::] would take IPv4 on every address too.
        const Directive& lost = is_v6(address) ? directive : plan.listen_address->directive;
        plan.draft.remark(lost, dropped, "the agent listens on one address");
        if (is_v6(address)) {
            return;
        }
    }
    plan.listen_address = {directive, address};
}

void bind_device(Plan& plan, const Directive& directive) {
    plan.serve_nobody(directive, "`listen` takes an address, and no interface");
    throw Unusable("the agent binds to no interface");
}

void make_step(Plan& plan, const Directive& directive) {
    const double limit = directive.number(2);
    const char* policy = limit < 0 ? "always" : limit >= 1 ? "startup-only" : "never";
    // chrony counts updates, which come 64 s apart at its default poll.
    const double window = std::min((std::floor(limit) - 1) * 64, to_seconds(24h));
    std::vector<Draft::Entry> entries{
        {"step", toml_string(policy)},
        {"step_threshold", toml_number(std::max(directive.number(1), 0.001))}};
    if (limit >= 1) {
        entries.emplace_back("step_window", toml_number(window));
    }
    plan.draft.put(entries);
    if (limit >= 2) {
        plan.draft.remark(directive, changed,
                          "start-up lasts " + toml_number(window) +
                              " s, not a number of updates; step = \"startup\" would also step "
                              "forward after a pause");
    }
}

void select_by_authentication(Plan& plan, const Directive& directive) {
    const std::string mode = lower_case(directive.word(1));
    if (!among(mode, "require prefer mix ignore")) {
        throw Unusable("it is none of require, prefer, mix and ignore");
    }
    using enum Plan::Plain;
    plan.plain = mode == "require" ? never : mode == "ignore" ? always : only_alone;
}

void include_pattern(Plan& plan, const Directive& directive) {
    const std::string pattern = plan.locate(directive, directive.word(1));
    std::vector<std::string> paths = plan.files.match(pattern);
    if (paths.empty() && pattern.find_first_of("*?[") == std::string::npos) {
        paths.push_back(pattern);
    } else if (paths.empty()) {
        plan.draft.remark(directive, needless, "no file matches");
    }
    for (const std::string& path : paths) {
        plan.include(directive, path);
    }
}

void include_folders(Plan& plan, const Directive& directive) {
    std::vector<std::string> folders;
    for (std::size_t i = 1; i < directive.words.size(); ++i) {
        if (directive.word(i).ends_with("/chrony-dhcp")) {
            plan.draft.remark(directive, needless, "the agent's own DHCP hooks give it these");
        } else {
            folders.push_back(plan.locate(directive, directive.word(i)));
        }
    }
    const auto suffix = directive.name() == "confdir" ? ".conf" : ".sources";
    for (const std::string& path : plan.files_in(folders, suffix)) {
        plan.include(directive, path);
    }
}

template <std::optional<Deferred> Plan::*member>
void defer(Plan& plan, const Directive& directive) {
    if (const auto& earlier = plan.*member) {
        plan.draft.remark(earlier->directive, dropped, "a later line replaces it");
    }
    plan.*member = {directive, directive.word(1)};
}

void trust_certificates(Plan& plan, const Directive& directive) {
    if (directive.words.size() > 2 && directive.number(1) != 0) {
        throw Unusable("all servers share one set of trusted certificates");
    }
    plan.trust_certificates(directive, directive.word(directive.words.size() > 2 ? 2 : 1));
}

void limit_rate(Plan& plan, const Directive& directive) {
    constexpr double kUsualInterval = 3;
    Options options{directive, 1, ""};
    const double interval = options.take_number("interval").value_or(kUsualInterval);
    plan.rate_limit = {directive, toml_number(std::exp2(-interval))};
    remark_on_lost(plan.draft, directive, options.left());
}

void limit_change(Plan& plan, const Directive& directive) {
    if (directive.words.size() > 2 && directive.number(2) < 0) {
        plan.limit_jumps(kNoLimit);
        return plan.draft.remark(directive, needless, "with a negative start it limits nothing");
    }
    plan.limit_jumps(directive.number(1));
    plan.draft.remark(directive, changed,
                      "after the first time, a larger jump that no other source confirms is "
                      "refused; the agent counts no updates, and stays up");
}

void bind_commands(Plan& plan, const Directive& directive) {
    const std::string& place = directive.word(1);
    if (place == "/") {
        return plan.draft.put("chrony_socket", toml_string(""));
    }
    if (place.starts_with('/')) {
        plan.draft.put("chrony_socket", toml_string(place));
        return plan.draft.remark(directive, changed,
                                 "chronyc can read the agent's state there, and change nothing");
    }
    if (!among(place, "127.0.0.1 ::1")) {
        subnet_in(place);  // It throws for what is no address.
        plan.draft.remark(directive, changed,
                          "chronyc is answered only on 127.0.0.1 and ::1; other hosts can read "
                          "the metrics");
    }
    plan.names_command_address = true;
}

void choose_leap(Plan& plan, const Directive& directive) {
    const std::string mode = lower_case(directive.word(1));
    if (mode == "slew") {
        smear_leaps(plan, directive);
    } else if (among(mode, "system step")) {
        plan.draft.put("leap", toml_string("step"));
    } else {
        throw Unusable("a leap second is either stepped or smeared; see `leap`");
    }
}

void smooth_time(Plan& plan, const Directive& directive) {
    if (lower_case(directive.words.back()) != "leaponly") {
        throw Unusable("only leap seconds are smoothed; see `leap`");
    }
    smear_leaps(plan, directive);
}

void keep_local_time(Plan& plan, const Directive& directive) {
    constexpr double kUsualStratum = 10;
    Options options{directive, 1, "orphan"};
    plan.local = {directive, toml_number(options.take_number("stratum").value_or(kUsualStratum))};
    if (options.take("orphan")) {
        plan.draft.remark(
            directive, changed,
            "hosts agree on one of their clocks only if they are each other's `peers`");
    }
    remark_on_lost(plan.draft, directive, options.left());
}

void stamp_in_hardware(Plan& plan, const Directive& directive) {
    Options options{directive, 2, "nocrossts"};
    const auto filter = options.take("rxfilter");
    if (filter && !among(*filter, "all ntp")) {
        throw Unusable("the agent would widen that `rxfilter`; see `hardware_interfaces`");
    }
    plan.draft.put("hardware_interfaces", toml_string(directive.word(1)));
    if (filter) {
        plan.draft.remark(directive, needless, "rxfilter: the agent chooses one that stamps NTP");
    }
    pass_over(plan.draft, directive, options, "minpoll maxpoll minsamples maxsamples precision",
              kOwnSampling);
    remark_on_lost(plan.draft, directive, options.left());
}

constexpr Rule kRules[] = {
    {"server pool peer", add_source},
    {"refclock", add_chrony_clock},
    {"hwtimestamp", stamp_in_hardware},
    {"allow deny", add_access},
    with_values(1, "bindaddress", bind_address),
    {"binddevice", bind_device},
    with_values(1, "port", defer<&Plan::listen_port>),
    with_values(1, "keyfile", defer<&Plan::key_file>),
    with_values(1, "ntsservercert", defer<&Plan::nts_certificate>),
    with_values(1, "ntsserverkey", defer<&Plan::nts_key>),
    with_values(1, "ntsport", defer<&Plan::nts_port>),
    with_values(1, "authselectmode", select_by_authentication),
    with_values(2, "makestep", make_step),
    {"local", keep_local_time},
    with_values(1, "maxdistance",
                [](Plan& plan, const Directive& d) { plan.limit_distance(d.number(1)); }),
    with_values(1, "cmdport",
                [](Plan& plan, const Directive& d) {
                    plan.draft.put("chrony_port", toml_number(d.number(1)));
                }),
    with_values(1, "bindcmdaddress", bind_commands),
    {"minsources",
     [](Plan& plan, const Directive& d) { remark_on_least_sources(plan, d, d.number(1)); }},
    with_values(1, "include", include_pattern),
    {"confdir sourcedir", include_folders},
    with_values(2, "ntstrustedcerts", trust_certificates),
    with_values(1, "ntsntpserver",
                [](Plan& plan, const Directive& d) {
                    plan.draft.put("nts_ntp_server", toml_string(d.word(1)));
                }),
    {"ratelimit", limit_rate},
    {"maxchange", limit_change},
    {"nosystemcert", [](Plan& plan, const Directive&) { plan.distrusts_system = true; }},
    with_values(1, "leapsecmode", choose_leap),
    {"smoothtime", smooth_time},
    with_values(1, "leapseclist", name_leap_list),
    {"nocerttimecheck", nullptr, needless, "NTS works on a host that boots with a wrong date"},

    {"driftfile dumpdir dumponexit ntsdumpdir ntscachedir", nullptr, needless,
     "the agent keeps its state in `state_dir`"},
    {"rtcsync", nullptr, needless, "the kernel sets the RTC while the agent steers"},
    {"hwtstimeout", nullptr, needless, "a late stamp is taken without waiting for it"},
    {"leapsectz", nullptr, needless, "the agent reads tzdata's leap-seconds.list"},
    {"pidfile", nullptr, needless, "the agent stays in the foreground"},
    {"logdir logbanner logchange", nullptr, needless, "the agent logs to its standard error"},
    {"cmddeny bindcmddevice cmdratelimit commandkey generatecommandkey", nullptr, needless,
     "chronyc is answered only on this host, and can change nothing"},
    {"maxupdateskew maxsamples minsamples combinelimit reselectdist stratumweight corrtimeratio "
     "clockprecision maxjitter fallbackdrift maxdrift",
     nullptr, needless, "it tunes chrony's estimator, and this one learns from the link"},
    {"clientloglimit noclientlog ntsprocesses maxntsconnections", nullptr, needless,
     "the agent's use of memory and processes is fixed"},

    {"user", nullptr, dropped, "the service runs as its own user; see `user`"},
    {"cmdallow opencommands", nullptr, dropped,
     "chronyc is answered only on this host; other hosts can read the metrics"},
    {"log", nullptr, dropped, "there are no such logs; see `stamp_log` and the metrics"},
    {"mailonchange", nullptr, dropped, "the agent sends no mail; alert on its metrics"},
    {"initstepslew", nullptr, dropped, "name these hosts in `servers`, and see `step`"},
    {"rtcfile rtcdevice rtconutc rtcautotrim hwclockfile", nullptr, dropped,
     "the agent does not track the RTC; the kernel sets it"},
    {"acquisitionport bindacqaddress bindacqdevice", nullptr, dropped,
     "requests leave from random ports, as the routes say; check your firewall"},
    {"broadcast manual ntpsigndsocket ptpport ptpdomain tempcomp dscp sched_priority lock_all "
     "maxslewrate maxclockerror ntsrefresh ntsrotate "
     "ntsratelimit ntsaeads refresh",
     nullptr, dropped, "the agent has nothing like it"},
};

}  // namespace

std::span<const Rule> chrony_rules() {
    return kRules;
}

void import_chrony(Plan& plan, const std::string& path, std::string_view text) {
    plan.plain = Plan::Plain::only_alone;
    plan.limit_jumps(kNoLimit);
    plan.limit_distance(kUsualDistance);
    plan.follow(kRules, path, text);
    if (plan.names_command_address && !plan.draft.has("chrony_port")) {
        plan.draft.put("chrony_port", "323");
    }
    if (plan.listen_address && plan.listen_address->value == "::") {
        plan.listen_address.reset();
    }
    if (!plan.draft.has("step")) {
        plan.draft.put("step", toml_string("never"));
        plan.draft.remark(plan.whole_file, changed,
                          "as it has no makestep, the system clock is never stepped; see `step`");
    }
}

}  // namespace meshclock::import
