// SPDX-License-Identifier: MIT OR GPL-2.0
// ntp.conf, of NTPsec and of the reference implementation.
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include "base/units.hpp"
#include "import/plan.hpp"

namespace meshclock::import {
namespace {

using enum Outcome;

constexpr std::string_view kClockPrefix = "127.127.";
constexpr std::string_view kShmPrefix = "127.127.28.";
constexpr double kUsualPanic = 1000;
constexpr double kUsualDistance = 1.5;

/// Where the address is, after any -4 or -6.
std::size_t address_place(const Directive& directive) {
    return among(directive.word(1), "-4 -6 --ipv4 --ipv6") ? 2 : 1;
}

void add_device(Plan& plan, const Directive& directive, bool pulse, Options& options) {
    const std::string unit = toml_number(options.take_number("unit").value_or(0));
    PlannedClock clock{directive, "shm = " + unit, "shm:" + unit, kSentenceError};
    if (pulse) {
        const std::string path = options.take("ppspath").value_or("/dev/pps" + unit);
        clock = {directive, "pps = " + toml_string(path), "pps:" + path, kPulseError, true};
        clock.fields += options.take_number("flag2") == 1 ? ", edge = \"falling\"" : "";
    }
    const auto offset = options.take_number("time1");
    pass_over(plan.draft, directive, options, "minpoll maxpoll iburst", kOwnSampling);
    plan.add_refclock(std::move(clock), offset, options);
}

constexpr std::string_view kSwitches =
    "iburst burst nts prefer noselect true preempt autokey xleave noval";

void add_refclock(Plan& plan, const Directive& directive) {
    const std::string driver = lower_case(directive.word(1));
    Options options{directive, 2, kSwitches};
    if (driver == "local") {
        constexpr double kUsualStratum = 5;  // Of the driver. The host is one further on.
        plan.local = {directive,
                      toml_number(options.take_number("stratum").value_or(kUsualStratum) + 1)};
        if (options.take_number("unit").value_or(0) != 0) {
            plan.draft.remark(directive, needless, "unit: the host has one clock of its own");
        }
        return remark_on_lost(plan.draft, directive, options.left());
    }
    plan.named_a_source = true;
    if (!among(driver, "shm pps")) {
        throw Unusable("of ntpd's drivers only SHM and PPS are read; run the receiver under gpsd");
    }
    add_device(plan, directive, driver == "pps", options);
}

/// `server 127.127.DRIVER.UNIT` and its `fudge` lines, as the `refclock` line that means the same.
void gather_clock(Plan& plan, const Directive& directive) {
    const std::string& address = directive.word(1);
    const auto [at, is_new] = plan.clock_lines.try_emplace(address, directive);
    if (!is_new) {
        at->second.words.insert(at->second.words.end(), directive.words.begin() + 2,
                                directive.words.end());
    }
}

void add_gathered_clock(Plan& plan, const std::string& address, Directive directive) {
    if (directive.name() == "fudge") {
        throw Unusable("no earlier server line names this clock");
    }
    directive.words.at(1) = address.starts_with(kShmPrefix)      ? "shm"
                            : address.starts_with("127.127.22.") ? "pps"
                            : address.starts_with("127.127.1.")  ? "local"
                                                                 : "other";
    directive.words.insert(directive.words.begin() + 2,
                           {"unit", address.substr(address.rfind('.') + 1)});
    add_refclock(plan, directive);
}

void add_source(Plan& plan, const Directive& directive) {
    if (directive.word(1).starts_with(kClockPrefix)) {
        gather_clock(plan, directive);
        return;
    }
    plan.named_a_source = true;
    const std::size_t at = address_place(directive);
    Options options{directive, at + 1, kSwitches};
    PlannedSource source = source_in(plan, directive, directive.word(at), options);
    if (options.take("autokey")) {
        throw Unusable("there is no Autokey, and it is not used unauthenticated; turn to NTS");
    }
    if (options.take("ca")) {
        throw Unusable("all servers share one set of trusted certificates");
    }
    source.lost = options.left();
    if (at == 2) {
        source.lost += (source.lost.empty() ? "" : ", ") + directive.word(1);
    }
    plan.sources.push_back(std::move(source));
}

unsigned length_of_mask(const std::string& text) {
    const Address mask = subnet_in(text).base;
    unsigned length = 0;
    unsigned ones = 0;
    for (std::size_t i = mask.is_v4() ? 12 : 0, bits = 0; i < mask.bytes.size(); ++i, bits += 8) {
        length += length == bits ? std::countl_one(mask.bytes[i]) : 0;
        ones += std::popcount(mask.bytes[i]);
    }
    if (ones != length) {
        throw Unusable("its mask is not a prefix");
    }
    return length;
}

std::vector<Subnet> restricted_subnets(const Directive& directive) {
    const std::size_t at = address_place(directive);
    const std::string& address = directive.word(at);
    if (address == "default") {
        const std::vector<Subnet> both = everyone();
        return at == 1 ? both : std::vector{both[directive.word(1).ends_with('4') ? 0 : 1]};
    }
    const auto mask = std::ranges::find(directive.words, "mask") - directive.words.begin();
    if (std::cmp_less(mask, directive.words.size())) {
        return {subnet_in(fmt::format("{}/{}", address, length_of_mask(directive.word(mask + 1))))};
    }
    const Subnet subnet = subnet_in(address);
    if (subnet.prefix != 128 && address.find('/') == std::string::npos) {
        throw Unusable("its address is cut short");
    }
    return {subnet};
}

/// Remarks on each flag that `allow` and `rate_limit` do not express.
void remark_on_flags(Plan& plan, const Directive& directive, bool denies) {
    Options flags{directive, address_place(directive) + 1,
                  "ignore noserve notrust limited kod noquery nomodify notrap lowpriotrap "
                  "nomrulist nopeer noepeer ntpport non-ntpport version mssntp flake"};
    if (flags.take("notrust")) {
        plan.draft.remark(directive, changed, "these clients are not served, even with a key");
    }
    flags.take_all("mask ignore noserve");
    if (denies) {
        pass_over(plan.draft, directive, flags, "limited kod", "these clients are not served");
    }
    flags.take("limited");
    pass_over(plan.draft, directive, flags, "noquery nomodify notrap lowpriotrap nomrulist",
              "the agent takes no queries or commands from the network");
    pass_over(plan.draft, directive, flags, "nopeer noepeer ippeerlimit",
              "the agent takes no time from a host that it is not configured for");
    remark_on_lost(plan.draft, directive, flags.left());
}

/// The longest prefix decides. Lines about one subnet add up, so there a denial wins.
void add_restriction(Plan& plan, const Directive& directive) {
    const auto has = [&directive](std::string_view flags) {
        return std::ranges::any_of(directive.words, [&](const std::string& word) {
            return among(lower_case(word), flags);
        });
    };
    const bool denies = has("ignore noserve notrust");
    std::vector<Subnet> subnets;
    try {
        if (!denies && has("source")) {
            plan.draft.remark(directive, needless, "the agent takes only replies from its servers");
            return;
        }
        if (!denies && has("ntpport non-ntpport")) {
            throw Unusable("a rule here cannot depend on the client's port");
        }
        subnets = restricted_subnets(directive);
    } catch (const Unusable& error) {
        if (denies) {
            plan.serve_nobody(directive, error.what());
        }
        throw;
    }
    for (const Subnet& subnet : subnets) {
        plan.access.push_back({subnet, !denies, 2 * subnet.prefix + (denies ? 1 : 0)});
        const bool limited = denies || has("limited");
        plan.unlimited.push_back({subnet, !limited, 2 * subnet.prefix + (limited ? 1 : 0)});
    }
    remark_on_flags(plan, directive, denies);
    if (!denies && has("limited") && !plan.rate_limit) {
        plan.rate_limit = {directive, "1"};  // NTPsec's default.
    }
}

void unrestrict(Plan& plan, const Directive& directive) {
    // With no flag it removes a rule, which may be one that allows.
    const std::size_t after = address_place(directive) + 1;
    const bool has_mask = after < directive.words.size() && directive.word(after) == "mask";
    if (after + (has_mask ? 2 : 0) >= directive.words.size()) {
        plan.serve_nobody(directive, "the rule that it removes would stay");
    }
    throw Unusable("merge it into the restrict lines, and import again");
}

/// Only the usual form is carried over: ignore everything, and then listen on one address.
void choose_interface(Plan& plan, const Directive& directive) {
    const std::string& target = directive.word(2);
    if (directive.word(1) != "listen") {
        plan.interface_limit = directive;
        plan.listen_address.reset();
        return;
    }
    const Subnet address = subnet_in(target);
    if (address.prefix != 128 || address.base.is_loopback() || plan.listen_address) {
        throw Unusable("the agent listens on one address");
    }
    plan.listen_address = {directive, target.substr(0, target.find('/'))};
}

/// It never steps where ntpd would not.
void write_stepping(Plan& plan, const Directive& directive) {
    const auto allows = [](double threshold) {
        return threshold > 0 && threshold <= to_seconds(24h);
    };
    const bool back = allows(plan.step_back);
    const bool forward = allows(plan.step_forward);
    plan.draft.put("step", toml_string(!forward ? "never" : back ? "always" : "forward"));
    if (forward) {
        plan.draft.put(
            "step_threshold",
            toml_number(std::max({plan.step_forward, back ? plan.step_back : 0, 0.001})));
    }
    if (std::max(plan.step_back, plan.step_forward) > to_seconds(24h)) {
        plan.draft.remark(directive, changed,
                          "a threshold of over a day is taken to forbid the step");
    } else if (back && !forward) {
        plan.draft.remark(directive, changed, "the agent cannot step only back, so it never steps");
    } else if (back && plan.step_back != plan.step_forward) {
        plan.draft.remark(directive, changed, "the agent has one threshold, and takes the larger");
    }
}

void tinker(Plan& plan, const Directive& directive) {
    Options options{directive, 1, ""};
    const auto both = options.take_number("step");
    const auto back = options.take_number("stepback");
    const auto forward = options.take_number("stepfwd");
    if (both || back || forward) {
        plan.step_back = back.value_or(both.value_or(plan.step_back));
        plan.step_forward = forward.value_or(both.value_or(plan.step_forward));
        write_stepping(plan, directive);
    }
    if (const auto panic = options.take_number("panic")) {
        plan.limit_jumps(*panic != 0 ? *panic : kNoLimit);
        plan.panics_at_jump = *panic != 0;
    }
    if (const std::string lost = options.left(); !lost.empty()) {
        throw Unusable("the agent has nothing like " + lost);
    }
}

void set_selection(Plan& plan, const Directive& directive) {
    Options options{directive, 1, ""};
    if (const auto distance = options.take_number("maxdist")) {
        plan.limit_distance(*distance);
    }
    if (const auto count = options.take_number("minsane")) {
        remark_on_least_sources(plan, directive, *count);
    }
    if (const auto stratum = options.take_number("orphan")) {
        plan.local = {directive, toml_number(*stratum)};
    }
    if (const std::string lost = options.left(); !lost.empty()) {
        throw Unusable("the agent chooses among sources by its own rules, without " + lost);
    }
}

void configure_nts(Plan& plan, const Directive& directive) {
    Options options{directive, 1, "enable disable"};
    for (const auto& [name, member] : {std::pair{"cert", &Plan::nts_certificate},
                                       {"key", &Plan::nts_key},
                                       {"port", &Plan::nts_port}}) {
        if (const auto value = options.take(name)) {
            plan.*member = {directive, *value};
        }
    }
    if (options.take("enable")) {
        plan.nts_enabled = true;
    }
    if (options.take("disable")) {
        plan.nts_enabled = false;
    }
    if (const auto certificates = options.take("ca")) {
        plan.distrusts_system = true;
        plan.trust_certificates(directive, *certificates);
    }
    pass_over(plan.draft, directive, options, "cookie", "the agent keeps its own cookie keys");
    if (const std::string lost = options.left(); !lost.empty()) {
        throw Unusable("the agent has nothing like " + lost);
    }
}

/// `pll` is the older name of `ntp`.
void set_switches(Plan& plan, const Directive& directive) {
    if (directive.words.size() == 1) {
        throw Unusable("it names no switch");
    }
    const bool on = directive.name() == "enable";
    Options flags{directive, 1,
                  "ntp pll auth bclient calibrate kernel mode7 monitor stats "
                  "peer_clear_digest_early unpeer_crypto_early unpeer_crypto_nak_early "
                  "unpeer_digest_early"};
    const bool about_steering = !flags.take_all("ntp pll").empty();
    if (!on) {
        pass_over(plan.draft, directive, flags, "bclient calibrate mode7 monitor stats",
                  "the agent has no such part");
    }
    if (about_steering) {
        plan.steers = on;
        remark_on_lost(plan.draft, directive, flags.left());
    } else if (const std::string lost = flags.left(); !lost.empty()) {
        throw Unusable("the agent has no switch like " + lost);
    }
}

void include_file(Plan& plan, const Directive& directive) {
    plan.include(directive, plan.locate(directive, directive.word(1)));
}

/// NTPsec's `limit` gives a rate, and the older `discard` the logarithm of an interval.
void limit_rate(Plan& plan, const Directive& directive) {
    Options options{directive, 1, ""};
    if (const auto average = options.take_number("average")) {
        const double rate = directive.name() == "limit" ? *average : std::exp2(-*average);
        plan.average_rate = {directive, toml_number(rate)};
    }
    remark_on_lost(plan.draft, directive, options.left());
}

constexpr Rule kRules[] = {
    {"server pool peer", add_source},
    {"refclock", add_refclock},
    {"fudge", gather_clock},
    {"restrict", add_restriction},
    {"unrestrict", unrestrict},
    with_values(2, "interface nic", choose_interface),
    with_values(1, "keys",
                [](Plan& plan, const Directive& d) {
                    plan.key_file = {d, d.word(1)};
                }),
    {"nts", configure_nts},
    {"tinker", tinker},
    {"tos", set_selection},
    {"enable disable", set_switches},
    with_values(1, "includefile", include_file),
    {"limit discard", limit_rate},
    with_values(1, "leapfile", name_leap_list),
    {"leapsmearinterval", smear_leaps},

    {"driftfile", nullptr, needless, "the agent keeps its state in `state_dir`"},
    {"pidfile", nullptr, needless, "the agent stays in the foreground"},
    {"logfile logconfig statsdir", nullptr, needless, "the agent logs to its standard error"},
    {"controlkey requestkey saveconfigdir mru", nullptr, needless,
     "the agent takes no queries or commands from the network"},
    {"trustedkey", nullptr, changed, "every key in `key_file` is trusted; remove the others"},

    {"statistics filegen", nullptr, dropped,
     "there are no such logs; see `stamp_log` and the metrics"},
    {"crypto keysdir autokey revoke automax", nullptr, dropped, "there is no Autokey; turn to NTS"},
    {"broadcast broadcastclient broadcastdelay manycastclient manycastserver multicastclient ttl",
     nullptr, dropped, "there is no broadcast or multicast; name the servers"},
    {"trap setvar phone rlimit dscp ntpsigndsocket reset unpeer extra nonvolatile", nullptr,
     dropped, "the agent has nothing like it"},
};

/// NTPsec goes on to the files in ntp.d, beside its own.
void follow_folder(Plan& plan, const std::string& path) {
    const std::string folder = plan.locate(plan.whole_file, "ntp.d");
    if (path.ends_with("ntp.conf")) {
        for (const std::string& file : plan.files_in({folder}, ".conf")) {
            plan.include(plan.whole_file, file);
        }
    }
}

}  // namespace

std::span<const Rule> ntp_rules() {
    return kRules;
}

void import_ntp(Plan& plan, const std::string& path, std::string_view text) {
    // ntpd's defaults.
    write_stepping(plan, plan.whole_file);
    plan.limit_jumps(kUsualPanic);
    plan.limit_distance(kUsualDistance);
    for (const Subnet& subnet : everyone()) {
        plan.access.push_back({subnet, true, 2 * subnet.prefix});
    }
    plan.follow(kRules, path, text);
    follow_folder(plan, path);
    if (plan.panics_at_jump) {
        plan.draft.remark(plan.whole_file, changed,
                          "ntpd exits at a jump beyond its panic threshold, and the agent refuses "
                          "the source and stays up; like ntpd -g, it takes any first time. Raise "
                          "`max_jump` on a virtual machine that may be paused for longer");
    }
    if (plan.steers && plan.step_forward > 0) {
        plan.draft.remark(plan.whole_file, changed,
                          "ntpd waits for its stepout before a step, and the agent steps as soon "
                          "as it believes the sources; see `step`");
    }

    for (const auto& clock : plan.clock_lines) {
        plan.draft.attempt(clock.second,
                           [&] { add_gathered_clock(plan, clock.first, clock.second); });
    }
    if (plan.average_rate && plan.rate_limit) {
        plan.rate_limit = plan.average_rate;
    } else if (plan.average_rate) {
        plan.draft.remark(plan.average_rate->directive, needless, "no restrict line has `limited`");
    }
    if (plan.interface_limit && !plan.listen_address) {
        plan.serve_nobody(*plan.interface_limit, "`listen` takes one address, or all");
    }
    if (!plan.nts_enabled && plan.nts_certificate) {
        plan.draft.remark(plan.nts_certificate->directive, needless, "there is no `nts enable`");
        plan.nts_certificate.reset();
    }
}

}  // namespace meshclock::import
