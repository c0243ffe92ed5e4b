// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/daemon.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "config/config_tree.hpp"
#include "config/settings_text.hpp"
#include "daemon/confine.hpp"
#include "daemon/log.hpp"
#include "daemon/services/control.hpp"
#include "daemon/services/problems.hpp"
#include "daemon/services/services.hpp"
#include "daemon/services/state_keeper.hpp"
#include "daemon/services/status_document.hpp"
#include "daemon/startup.hpp"
#include "host/process/random.hpp"

namespace meshclock {
namespace {

// Just under the second after which the loop turns in any case, so it takes no deadline.
constexpr double kMendingSeconds = 0.9;

NodeConfig first_node_config(Settings& settings, const Counter& counter) {
    load_state(settings, counter);
    return node_config(settings, counter);
}

}  // namespace

Daemon::Daemon(CommandLine command_line)
    : live_(std::move(command_line)),
      lock_(settings_.run_dir),
      counter_(choose_counter(settings_)),
      started_(counter_.read()),
      waiter_(counter_),
      traffic_(settings_, counter_),
      stamp_log_(open_stamp_log(settings_, counter_)),
      pages_(settings_, counter_),
      steering_(open_steering(settings_, counter_)),
      status_socket_(open_status_socket(settings_)),
      node_(first_node_config(settings_, counter_), kernel_random_bits(), counter_.read(),
            pages_.formula(), {pages_.formula(Block::fleet), pages_.formula(Block::anchor)}) {
    if (node_.formula().status != MESHCLOCK_UNSYNCHRONIZED) {
        log_info("carrying on from the clock that an earlier agent published");
    }
    services_ = start_services(agent_);
    // Last, since what it is told may change which descriptors the others have.
    if (auto control = start_control(agent_, std::bind_front(&Daemon::obey, this))) {
        services_.push_back(std::move(control));
    }
    confine(settings_);
    announce();
    tell_services(&Service::on_ready);
}

void Daemon::announce() const {
    if (settings_.servers.empty() && settings_.pools.empty() && !settings_.in_mesh() &&
        settings_.fleet.refclocks.empty() && !settings_.node.reference) {
        log_warning("there is no source of time; give --server, --peer or --reference");
    }
    const auto listening = traffic_.listening();
    if (listening && !settings_.in_mesh() && settings_.node.allow.empty()) {
        log_warning("listening, but nobody may ask; give --allow or --peer");
    }
    log_info(
        fmt::format("version {} started: counter {}, {} timestamps, {}", MESHCLOCK_VERSION,
                    name_of(counter_.kind()), name_of(traffic_.stamps()),
                    listening ? "listening on " + format_endpoint(*listening) : "not listening"));
}

Daemon::Ending Daemon::run() {
    while (!stop_requested()) {
        const Pages::CounterState counter = move_packets();
        if (counter == Pages::CounterState::lost) {
            formula_changed_ = true;
            steer();  // So that the kernel stops saying that it is synchronized.
            tell_services(&Service::on_clock_changed);
            return is_confined(settings_) ? Ending::needs_restart : Ending::counter_lost;
        }
        if (counter == Pages::CounterState::interrupted) {
            start_afresh();
        } else {
            take_turns();
        }
        if (woke_ >= next_mending_) {
            mend_run_folder();
        }
        if (take_reload_request()) {
            second_reload_.reset();
            reload_at_signal();
        } else if (second_reload_ && woke_ >= *second_reload_) {
            reload_at_signal();
            second_reload_.reset();
        }
        if (std::exchange(clock_changed_, false)) {
            tell_services(&Service::on_clock_changed);
        }
    }
    log_info("stopping");
    // First, since a service may wait for the disk, and no slew must run on meanwhile.
    steering_.reset();
    tell_services(&Service::on_stop);
    return Ending::stopped;
}

void Daemon::tell_services(void (Service::*event)()) {
    for (const auto& service : services_) {
        (*service.*event)();
    }
}

void Daemon::tell_event(std::string_view kind, const std::string& text) {
    for (const auto& service : services_) {
        service->on_event(kind, text);
    }
}

void Daemon::list_descriptors() {
    descriptors_.clear();
    traffic_.list_descriptors(descriptors_);
    group_ends_.assign(1, descriptors_.size());
    for (const auto& service : services_) {
        service->list_descriptors(descriptors_);
        group_ends_.push_back(descriptors_.size());
    }
    descriptors_.push_back({status_socket_ ? status_socket_->descriptor() : -1, POLLIN, 0});
    descriptors_.push_back({pages_.descriptor(), POLLIN, 0});
}

std::span<const pollfd> Daemon::descriptors_of(std::size_t group) const {
    const std::size_t first = group == 0 ? 0 : group_ends_[group - 1];
    return std::span{descriptors_}.subspan(first, group_ends_[group] - first);
}

Cycles Daemon::next_deadline() const {
    Cycles deadline = std::min(node_.next_deadline(), pages_.next_deadline());
    for (const auto other :
         {traffic_.next_deadline(), steering_ ? steering_->next_deadline() : std::nullopt}) {
        deadline = std::min(deadline, other.value_or(deadline));
    }
    for (const auto& service : services_) {
        deadline = std::min(deadline, service->next_deadline().value_or(deadline));
    }
    return deadline;
}

// Most wake-ups bring only requests. To answer them changes nothing that a service waits for, so
// the rest of the agent is left alone until it has work, or its deadline comes.
Pages::CounterState Daemon::move_packets() {
    list_descriptors();
    const Cycles deadline = next_deadline();
    const auto is_ready = [](const pollfd& descriptor) { return descriptor.revents != 0; };
    for (;;) {
        const bool called = waiter_.wait(descriptors_, deadline);
        const Pages::CounterState counter = pages_.turn(is_ready(descriptors_.back()));
        if (counter != Pages::CounterState::sound) {
            return counter;
        }
        const bool only_listened = traffic_.turn(descriptors_of(0), node_, actions_);
        if (called || !only_listened || !actions_.empty() || node_.next_deadline() < deadline ||
            std::ranges::any_of(std::span{descriptors_}.subspan(group_ends_[0]), is_ready)) {
            return counter;
        }
    }
}

void Daemon::take_turns() {
    carry_out();
    if (descriptors_[group_ends_.back()].revents != 0) {
        if (const Descriptor client = status_socket_->accept()) {
            send_document(client, status_document(status()));
        }
    }
    woke_ = counter_.read();
    for (std::size_t i = 0; i < services_.size(); ++i) {
        services_[i]->turn(descriptors_of(i + 1), woke_);
        carry_out();
    }
    if (const Cycles now = counter_.read(); now >= node_.next_deadline()) {
        node_.on_timer(now, actions_);
        carry_out();
    }
    // Last, so that the packets already stamped have been read before any step.
    steer();
}

void Daemon::steer() {
    if (!steering_) {
        return;
    }
    const auto due = steering_->next_deadline();
    if (std::exchange(formula_changed_, false) || (due && counter_.read() >= *due)) {
        traffic_.mark_adjustment();
        const meshclock_formula* local = node_.local_formula();
        waiter_.set_clock_frequency(
            steering_->follow(local != nullptr ? *local : pages_.formula(), node_.leaps(),
                              [this](const Adjustment& adjustment) {
                                  for (const auto& service : services_) {
                                      service->before_adjustment(adjustment);
                                  }
                              }));
        clock_changed_ = true;
        traffic_.mark_adjustment();
    }
}

void Daemon::mend_run_folder() {
    next_mending_ = counter_.nominal_period().after(woke_, kMendingSeconds);
    run_folder_fault_.attempt([this] {
        lock_.mend();
        pages_.mend_file();
        if (status_socket_) {
            status_socket_->mend();
        }
        tell_services(&Service::mend_run_folder);
    });
}

void Daemon::reload_at_signal() try { reload(); } catch (const std::exception& error) {
    if (dynamic_cast<const UnfinishedFile*>(&error) != nullptr) {
        second_reload_ = counter_.nominal_period().after(woke_, to_seconds(kLongestRewrite) + 1);
    }
}

ControlAnswer Daemon::obey(const ControlRequest& request) {
    if (request.verb == ControlRequest::Verb::config) {
        return {.config = effective_config(settings_)};
    }
    if (request.verb == ControlRequest::Verb::reload) {
        return {reload(), live_.awaiting_restart()};
    }
    const std::vector<std::string> changes = live_.edit(request, node_.report(counter_.read()));
    if (!changes.empty()) {
        apply_settings(changes);
        node_.decide(counter_.read(), actions_);
    }
    return {changes};
}

std::vector<std::string> Daemon::reload() {
    tell_services(&Service::on_reloading);
    std::vector<std::string> changes;
    try {
        changes = live_.reload();
    } catch (const std::exception& error) {
        const std::string text =
            fmt::format("not reloaded, and running as before: {}", error.what());
        log_error(text);
        tell_event("settings", text);
        tell_services(&Service::on_reload_refused);
        throw;
    }
    for (const std::string& key : live_.awaiting_restart()) {
        log_warning(fmt::format("\"{}\" has changed; restart the agent to apply that", key));
    }
    apply_settings(changes);
    log_info("reloaded the configuration");
    return changes;
}

void Daemon::apply_settings(const std::vector<std::string>& changes) {
    for (const std::string& change : changes) {
        log_info(change);
        tell_event("settings", change);
    }
    if (!traffic_.listening() && (!settings_.node.allow.empty() || settings_.in_mesh())) {
        log_warning("not listening, so no client or peer is served; restart the agent for that");
        live_.await_restart_for("listen");
    }
    node_.reconfigure(node_config(settings_, counter_), counter_.read());
    if (steering_) {
        steering_->reconfigure(servo_config(settings_));
    }
    tell_services(&Service::on_reload);
    carry_out();
}

void Daemon::start_afresh() {
    formula_changed_ = clock_changed_ = true;
    const Cycles now = counter_.read();
    started_ =
        counter_.nominal_period().after(now, -counter_.nominal_period().between(started_, woke_));
    woke_ = next_mending_ = now;
    second_reload_ = second_reload_ ? std::optional{now} : std::nullopt;
    traffic_.on_counter_reset(now);
    node_.on_counter_reset(node_config(settings_, counter_), now);
    for (const auto& service : services_) {
        service->on_counter_reset(now);
    }
}

void Daemon::carry_out() {
    if (!actions_.packets.empty()) {
        traffic_.send_requests(node_, actions_);
    }
    if (actions_.update) {
        publish(*actions_.update);
    }
    if (actions_.anchor_update) {
        pages_.publish(Block::anchor, *actions_.anchor_update);
    }
    if (actions_.fleet_update) {
        pages_.publish(Block::fleet, *actions_.fleet_update);
        clock_changed_ = true;
    }
    for (const LinkSample& sample : actions_.samples) {
        if (const auto news = stamp_log_ ? stamp_log_->append(sample) : std::nullopt) {
            log_warning(*news);
        }
    }
    formula_changed_ = formula_changed_ || actions_.local_update;
    for (const Notice& notice : actions_.notices) {
        (notice.level == Notice::Level::warning ? log_warning : log_info)(notice.text);
        if (notice.level == Notice::Level::warning) {
            tell_event("warning", notice.text);
        }
    }
    const bool read_reference = actions_.read_reference;
    actions_.clear();
    if (read_reference) {
        const ClockPair pair = counter_.pair_with(CLOCK_REALTIME);
        node_.on_sample(kSystemClock, {pair.before, pair.time, pair.after}, pair.after, actions_);
        carry_out();
    }
}

void Daemon::publish(const meshclock_update& update) {
    pages_.publish(Block::utc, update);
    formula_changed_ = clock_changed_ = true;
}

AgentStatus Daemon::status() const {
    const ClockPair pair = counter_.pair_with(CLOCK_REALTIME);
    // An earlier agent's formula may be of the other counter.
    const meshclock_formula formula = pages_.formula();
    const bool own_counter = formula.counter == counter_.kind();
    AgentStatus status{
        .now = own_counter ? pair.middle() : Cycles{meshclock_read_counter(formula.counter)},
        .system_time = pair.time,
        .formula = formula,
        .report = node_.report(pair.after),
        .uptime = from_seconds(counter_.nominal_period().between(started_, pair.after)),
        .counter = counter_.kind(),
        .timestamps = traffic_.stamps(),
        .listen = traffic_.listening(),
        .reference = settings_.node.reference,
        .steering = steering_ != nullptr,
    };
    if (!node_.fleet().is_idle()) {
        status.fleet = {pages_.formula(Block::fleet), node_.fleet().report(pair.after)};
    }
    pages_.describe(status);
    live_.describe(status);
    for (const auto& service : services_) {
        service->describe(status);
    }
    add_problems(status);
    return status;
}

}  // namespace meshclock
