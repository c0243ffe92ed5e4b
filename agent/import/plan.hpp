// SPDX-License-Identifier: MIT OR GPL-2.0
// What the kinds of file have in common: includes, sources, and whom to serve. These are gathered
// first and written last, since a later line may change what an earlier one means.
#pragma once

#include <limits>
#include <span>

#include "import/access.hpp"
#include "import/draft.hpp"

namespace meshclock::import {

struct PlannedSource {
    Directive directive;
    std::string list = "servers";
    std::string address{};
    bool nts = false;
    std::optional<double> key{};
    std::optional<double> count{};  ///< Of a pool.
    std::string settings{};         ///< Its other fields in TOML, each after a comma.
    std::string lost{};             ///< The options that are not carried over.
};

struct PlannedClock {
    Directive directive;
    std::string fields;  ///< In TOML.
    std::string name;    ///< The agent's for it.
    std::optional<double> error{};
    bool pulse = false;
    bool noselect = false;
    std::string refid{};  ///< The old daemon's name for it.
    std::string lock{};   ///< The refid of the clock that numbers its pulses.
};

/// A setting that is written only if the rest calls for it.
struct Deferred {
    Directive directive;
    std::string value;
};

class Plan;

/// How one kind of file treats the directives in the list `names`.
struct Rule {
    std::string_view names;
    void (*carry)(Plan&, const Directive&) = nullptr;
    /// Where there is no function:
    Outcome outcome = Outcome::dropped;
    std::string_view reason{};
    /// How many words after the name the function reads, or 0 if it accounts for all of them.
    std::size_t values = 0;
};

/// For directives that take a fixed number of values. Any further word gets a remark.
constexpr Rule with_values(std::size_t values, std::string_view names,
                           void (*carry)(Plan&, const Directive&)) {
    return {.names = names, .carry = carry, .values = values};
}

constexpr double kNoLimit = std::numeric_limits<double>::infinity();

/// Null if there is none.
const Rule* find_rule(std::span<const Rule> rules, std::string_view name);

class Plan {
public:
    Plan(const Files& source, Imported& result) : files(source), draft(source), result_(result) {}

    /// Counts towards the limits. Throws std::runtime_error.
    std::string read(const std::string& path);
    /// Likewise, but a file that cannot be read gets a remark.
    std::optional<std::string> read_included(const Directive& directive, const std::string& path);
    void count(Directive& directive);

    void follow(std::span<const Rule> rules, const std::string& path, std::string_view text);
    /// Follows another file by the rules in force, or remarks why not.
    void include(const Directive& directive, const std::string& path);
    /// Where a path that a directive names is.
    [[nodiscard]] std::string locate(const Directive& directive, const std::string& path) const;
    /// By their names. Of those with one name, only the first folder's counts.
    [[nodiscard]] std::vector<std::string> files_in(const std::vector<std::string>& folders,
                                                    std::string_view suffix) const;

    /// It takes the options that are left.
    void add_refclock(PlannedClock clock, std::optional<double> offset, Options& options,
                      const std::string& lost = {});

    /// In seconds. Each kind of file starts with its own defaults, since the agent's are different.
    void limit_jumps(double seconds);
    void limit_distance(double seconds);

    void trust_certificates(const Directive& directive, const std::string& path);

    /// For a limit on who is served that cannot be carried over.
    void serve_nobody(const Directive& directive, std::string_view why);

    void finish();

    const Files& files;
    Draft draft;
    Directive whole_file;  ///< For remarks on what no line says.

    std::vector<PlannedSource> sources;
    std::vector<PlannedClock> clocks;
    std::optional<Deferred> key_file;
    /// When an unauthenticated source counts: always, only with no authenticated one, or never.
    enum class Plain { always, only_alone, never } plain = Plain::always;
    bool distrusts_system = false;  ///< NTS servers must have one of the named certificates.
    std::optional<Deferred> local;  ///< The stratum of its own clock, when it has no source.
    bool named_a_source = false;    ///< Even one that is not carried over.

    std::vector<AccessRule> access;
    std::vector<AccessRule> unlimited;   ///< Whom no rate limit holds for.
    std::optional<Deferred> rate_limit;  ///< In requests a second.
    std::optional<Deferred> listen_address;
    std::optional<Deferred> listen_port;
    std::optional<Deferred> nts_certificate;
    std::optional<Deferred> nts_key;
    std::optional<Deferred> nts_port;

    // Only chrony.conf has this.
    bool names_command_address = false;

    // Only ntp.conf has these.
    bool steers = true;
    bool panics_at_jump = true;
    std::map<std::string, Directive> clock_lines;  ///< By their addresses in 127.127.0.0/16.
    std::optional<Directive> interface_limit;
    bool nts_enabled = false;
    std::optional<Deferred> average_rate;
    // The thresholds for a step each way, in seconds. 0 forbids it.
    double step_back = 0.128;
    double step_forward = 0.128;

private:
    void write_key_file();
    void write_source(const PlannedSource& source);
    void write_sources();
    void write_clocks();
    void write_local();
    void write_serving();
    void write_rate_limit();
    void write_nts_server();

    Imported& result_;
    std::span<const Rule> rules_;
    std::vector<std::string> open_files_;
    std::size_t bytes_ = 0;
    std::size_t directives_ = 0;
    std::vector<std::pair<Directive, std::string>> unserved_;
};

/// A source from `server`, `pool` or `peer`, with the options that chrony and ntpd share.
PlannedSource source_in(Plan& plan, const Directive& directive, const std::string& host,
                        Options& options);
/// `lost` names the options that are not carried over, if there are any.
void remark_on_lost(Draft& draft, const Directive& directive, const std::string& lost);
/// Takes the options in the list `names`, and remarks that they are needless, and `why`.
void pass_over(Draft& draft, const Directive& directive, Options& options, std::string_view names,
               std::string_view why);
/// With brackets where they are needed.
std::string host_and_port(const std::string& host, const std::string& port);

/// For chrony's `minsources` and ntpd's `minsane`.
void remark_on_least_sources(Plan& plan, const Directive& directive, double count);

// What a clock is trusted to, where its line does not say.
constexpr double kPulseError = 1e-4;
constexpr double kSentenceError = 0.25;

constexpr std::string_view kOwnSampling = "the agent samples and filters a clock in its own way";

void add_chrony_clock(Plan& plan, const Directive& directive);

void name_leap_list(Plan& plan, const Directive& directive);
void smear_leaps(Plan& plan, const Directive& directive);

std::span<const Rule> chrony_rules();
std::span<const Rule> ntp_rules();
void import_chrony(Plan& plan, const std::string& path, std::string_view text);
void import_ntp(Plan& plan, const std::string& path, std::string_view text);
void import_timesyncd(Plan& plan, const std::string& path, std::string_view text);

}  // namespace meshclock::import
