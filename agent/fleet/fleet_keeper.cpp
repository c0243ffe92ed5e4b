// SPDX-License-Identifier: MIT OR GPL-2.0
#include "fleet/fleet_keeper.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// Replies of peers bring most updates. These are for a node that hears none.
constexpr double kUpdatesPerLease = 4 * kPollsPerLease;

bool is_of(const AnchorSet& set, const ntp::FleetField& field) {
    return field.set() == set.hash && field.anchors.size() == set.size;
}

std::string_view news_of(AnchorRole role) {
    switch (role) {
        case AnchorRole::active:
            return "this anchor's clock now counts for fleet time";
        case AnchorRole::silent:
            return "this anchor has lost its clock, and stays silent until no bound rests on that";
        case AnchorRole::rivalled:
            return "another host acts as this anchor, so this one is silent; see that each entry "
                   "of `anchors` leads to one host";
        default:
            return {};
    }
}

}  // namespace

FleetKeeper::FleetKeeper(const NodeConfig& config, const RandomBits& random,
                         const EarlierFleet& earlier)
    : config_(&config),
      random_(&random),
      earlier_(earlier),
      clock_(config.counter, config.nominal_period, MESHCLOCK_UPDATE_FLEET),
      time_in_page_(earlier.time.status != MESHCLOCK_UNSYNCHRONIZED),
      anchor_in_page_(earlier.anchor.status != MESHCLOCK_UNSYNCHRONIZED) {}

void FleetKeeper::set_anchors(std::span<const AnchorSet> sets, Cycles now) {
    std::vector<FleetTime> wanted;
    for (const AnchorSet& set : sets) {
        const auto old = std::ranges::find(fleets_, set.hash,
                                           [](const FleetTime& any) { return any.set().hash; });
        wanted.push_back(old != fleets_.end() ? *old : FleetTime{*config_, *random_, set, now});
        if (set.placed) {
            wanted.back().set_place(set.own, now);
        }
    }
    fleets_ = std::move(wanted);
    take_up_earlier(now);
    deadline_ = now;
}

// An anchor clock runs on in the page while no agent runs, at a rate that all of its leases allow.
void FleetKeeper::take_up_earlier(Cycles now) {
    const auto fits = [&](const meshclock_formula& formula) {
        return !fleets_.empty() && formula.fleet_id >> 32U == fleets_.front().set().hash &&
               formula.counter == config_->counter && meshclock_holds_at(&formula, now.count) != 0;
    };
    if (const meshclock_formula time = std::exchange(earlier_.time, {}); fits(time)) {
        const Cycles anchor{time.anchor};
        const Bound bound{anchor,
                          {from_unix_ns(time.earliest_ns), from_unix_ns(time.latest_ns + 1)},
                          {from_fixed(time.min_period), from_fixed(time.max_period)}};
        fleets_.front().resume(time.fleet_id,
                               {bound, anchor.plus(static_cast<std::int64_t>(time.fresh_cycles)),
                                config_->nominal_period});
        clock_.resume(time);
    }
    if (fits(earlier_.anchor) && !fleets_.front().set().placed) {
        return;
    }
    if (const meshclock_formula clock = std::exchange(earlier_.anchor, {});
        fits(clock) && fleets_.front().set().own == clock.hops) {
        fleets_.front().resume_clock(
            clock.fleet_id,
            {now, from_unix_ns(meshclock_time_at(&clock, now.count)), from_fixed(clock.period)});
    }
}

void FleetKeeper::start_over(Cycles now) {
    earlier_ = {};
    clock_ = {config_->counter, config_->nominal_period, MESHCLOCK_UPDATE_FLEET};
    for (FleetTime& fleet : fleets_) {
        fleet = {*config_, *random_, fleet.set(), now};
    }
    deadline_ = now;
}

std::vector<std::uint8_t> FleetKeeper::request() const {
    std::vector<std::uint8_t> bytes;
    for (const FleetTime& fleet : fleets_) {
        ntp::append_fleet_field({.id = std::uint64_t{fleet.set().hash} << 32U,
                                 .anchors = std::vector<ntp::AnchorNews>(fleet.set().size)},
                                bytes);
    }
    return bytes;
}

Cycles FleetKeeper::beyond(Stamp stamp, int side) const {
    return config_->nominal_period.after(stamp.at, side * to_seconds(stamp.error));
}

// A host that asks about other anchors is told which ours are, and no more.
std::vector<std::uint8_t> FleetKeeper::answer(const Arrival& in, Cycles sent) const {
    std::vector<std::uint8_t> bytes;
    for (const ntp::FleetField& asked :
         is_idle() ? std::vector<ntp::FleetField>{} : ntp::fleet_fields_in(in.bytes)) {
        const auto fleet = std::ranges::find_if(
            fleets_, [&](const FleetTime& any) { return is_of(any.set(), asked); });
        ntp::append_fleet_field(
            fleet != fleets_.end()
                ? fleet->field(beyond(in.received, 1), sent)
                : ntp::FleetField{std::uint64_t{fleets_.front().set().hash} << 32U},
            bytes);
    }
    return bytes;
}

bool FleetKeeper::on_reply(const Arrival& in, Stamp asked) {
    const std::vector<ntp::FleetField> fields = ntp::fleet_fields_in(in.bytes);
    bool shared = fields.empty();
    for (const ntp::FleetField& field : fields) {
        for (FleetTime& fleet : fleets_) {
            if (is_of(fleet.set(), field)) {
                shared = true;
                fleet.on_news(field, {beyond(asked, -1), std::min(beyond(in.received, 1), in.now)},
                              in.now);
            }
        }
    }
    return shared;
}

void FleetKeeper::update(Cycles now, const std::optional<TimeLine>& utc, Actions& actions) {
    deadline_.reset();
    for (FleetTime& fleet : fleets_) {
        fleet.update(now, utc);
        deadline_ =
            config_->nominal_period.after(now, to_seconds(fleet.set().lease) / kUpdatesPerLease);
    }
    publish_time(now, actions);
    publish_anchor(now, actions);
    announce(now, actions);
}

// While the anchors are being changed, the bound covers both fleet times.
void FleetKeeper::publish_time(Cycles now, Actions& actions) {
    std::optional<LeasedBound> time = is_idle() ? std::nullopt : fleets_.front().time_at(now);
    if (const auto next = time && fleets_.size() > 1 ? fleets_.back().time_at(now) : std::nullopt) {
        time = {hull(time->bound, next->bound, now), std::min(time->until, next->until),
                time->nominal};
    }
    std::optional<meshclock_update> update;
    if (time) {
        const auto& [anchor, interval, periods] = time->bound;
        update = clock_.aim_at(
            {.line = {now, interval.middle(), {(periods.min.seconds + periods.max.seconds) / 2}},
             .bound = time->bound,
             .error = interval.half_width(),
             .status = time->leased_at(now) ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_HOLDOVER,
             .fresh_until = time->until,
             .poll = 1,
             .fleet_id = fleets_.front().id()});
    }
    if (std::exchange(time_in_page_, update.has_value()) && !update) {
        update = clock_.withdraw(now);
    }
    if (update) {
        update->flags |= actions.fleet_update ? actions.fleet_update->flags : 0;
        actions.fleet_update = update;
    }
}

void FleetKeeper::publish_anchor(Cycles now, Actions& actions) {
    const AnchorClock* clock = is_idle() ? nullptr : fleets_.front().active_clock();
    PublishedClock stepped(config_->counter, config_->nominal_period, MESHCLOCK_UPDATE_FLEET);
    if (clock != nullptr) {
        const TimeLine& line = clock->line();
        if (std::exchange(anchor_turned_, line.anchor) == line.anchor && anchor_in_page_) {
            return;
        }
        actions.anchor_update = stepped.aim_at(
            {.line = line,
             .bound = {line.anchor, {line.time, line.time}, {line.period, line.period}},
             .status = MESHCLOCK_HOLDOVER,
             .fresh_until = line.anchor,
             .hops = static_cast<unsigned>(fleets_.front().set().own.value_or(0)),
             .fleet_id = fleets_.front().id()});
        anchor_in_page_ = true;
    } else if (earlier_.anchor.fleet_id == 0 && std::exchange(anchor_in_page_, false)) {
        actions.anchor_update = stepped.withdraw(now);
    }
}

void FleetKeeper::announce(Cycles now, Actions& actions) {
    using enum Notice::Level;
    const meshclock_formula& formula = clock_.formula();
    const auto [id, status] = std::exchange(
        announced_, {formula.fleet_id, static_cast<meshclock_status>(formula.status)});
    if (id != 0 && formula.fleet_id != id && !is_idle()) {
        actions.notices.push_back(
            {warning, fmt::format("fleet time {:016x} has been given up on this host", id)});
    }
    if (formula.fleet_id != 0 && (formula.fleet_id != id || formula.status != status)) {
        const double bound_ms = clock_.interval_at(now).half_width() * 1e3;
        actions.notices.push_back(
            formula.status == MESHCLOCK_SYNCHRONIZED
                ? Notice{info, fmt::format("fleet time {:016x}: within {:.3f} ms", formula.fleet_id,
                                           bound_ms)}
                : Notice{warning,
                         fmt::format("fleet time {:016x} is in holdover: no majority of the "
                                     "anchors is heard, and the bound grows from {:.3f} ms",
                                     formula.fleet_id, bound_ms)});
    }
    const AnchorRole role = is_idle() ? AnchorRole::none : fleets_.front().report(now).role;
    if (std::exchange(announced_role_, role) != role && !news_of(role).empty()) {
        actions.notices.push_back(
            {role == AnchorRole::rivalled ? warning : info, std::string{news_of(role)}});
    }
}

std::optional<FleetSummary> FleetKeeper::summary(Cycles now) const {
    if (is_idle()) {
        return std::nullopt;
    }
    const AnchorSet& set = fleets_.front().set();
    const meshclock_formula& formula = clock_.formula();
    if (formula.fleet_id == 0) {
        return {{.id = std::uint64_t{set.hash} << 32U, .anchor = set.own.has_value()}};
    }
    return {{formula.fleet_id, clock_.interval_at(now).half_width(), set.own.has_value(),
             meshclock_status_at(&formula, now.count) == MESHCLOCK_SYNCHRONIZED}};
}

std::vector<FleetReport> FleetKeeper::report(Cycles now) const {
    std::vector<FleetReport> reports;
    reports.reserve(fleets_.size());
    for (const FleetTime& fleet : fleets_) {
        reports.push_back(fleet.report(now));
    }
    return reports;
}

}  // namespace meshclock
