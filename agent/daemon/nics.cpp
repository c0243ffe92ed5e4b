// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/nics.hpp"

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"
#include "host/stamp/ptp_users.hpp"

namespace meshclock {
namespace {

constexpr double kReadingInterval = 1;
// Nothing announces that ptp4l has narrowed a NIC's filter, or that a reset has cleared it.
constexpr double kCheckInterval = 4;

}  // namespace

Nics::Nics(const Counter& counter, NicGrants grants)
    : counter_(counter),
      grants_(std::move(grants)),
      next_reading_(counter.read()),
      next_check_(counter.nominal_period().after(next_reading_, kCheckInterval)) {
    try {
        netlink_ = std::make_unique<Interfaces>();
    } catch (const std::runtime_error& error) {
        log_fallback("looking for stamping NICs by ioctl", error.what());
    }
    follow_interfaces();
    choose_use();
}

std::string Nics::obstacle() const {
    return obstacles_.empty() ? "no interface that is up has a clock; see `ethtool -T`"
                              : obstacles_.begin()->second;
}

int Nics::descriptor() const {
    return netlink_ ? netlink_->descriptor() : -1;
}

std::optional<Cycles> Nics::next_deadline() const {
    if (std::ranges::any_of(nics_, [](const auto& nic) { return nic.second.followed; })) {
        return next_reading_;
    }
    return netlink_ && nics_.empty() && obstacles_.empty() ? std::nullopt
                                                           : std::optional{next_check_};
}

void Nics::service() {
    if (netlink_ && netlink_->update()) {
        follow_interfaces();
        choose_use();
    }
    const Cycles now = counter_.read();
    if (now >= next_check_) {
        next_check_ = counter_.nominal_period().after(now, kCheckInterval);
        check_all();
        choose_use();
    }
    if (now >= next_reading_) {
        next_reading_ = counter_.nominal_period().after(now, kReadingInterval);
        for (auto& [index, nic] : nics_) {
            read_clock(nic);
        }
    }
}

void Nics::on_counter_reset(Cycles now) {
    next_reading_ = next_check_ = now;
    for (auto& [index, nic] : nics_) {
        nic.map = PhcMap{counter_.nominal_period()};
        read_clock(nic);
    }
}

void Nics::follow_interfaces() {
    const auto before = std::exchange(seen_, netlink_ ? netlink_->lowest() : interfaces_by_ioctl());
    for (const auto& [index, interface] : before) {
        if (const auto now = seen_.find(index); now == seen_.end() || now->second != interface) {
            nics_.erase(index);
            obstacles_.erase(index);
        }
    }
    for (const auto& [index, interface] : seen_) {
        if (const auto old = before.find(index); old == before.end() || old->second != interface) {
            examine(index, interface);
        }
    }
}

void Nics::check_all() {
    if (!netlink_) {
        follow_interfaces();
    }
    for (const auto& [index, interface] : seen_) {
        if (nics_.contains(index) || obstacles_.contains(index)) {
            examine(index, interface);
        }
    }
}

// Many NICs stamp one outgoing packet at a time, and ptp4l faults if ours has taken its turn. A
// socket cannot ask one interface for stamps and not another, so the choice holds for all.
void Nics::choose_use() {
    const bool asked = std::ranges::any_of(
        nics_, [this](const auto& nic) { return grants_.cover(nic.second.name); });
    const NicUse use = nics_.empty()                    ? NicUse::none
                       : asked || !ptp_may_be_running() ? NicUse::both_ways
                                                        : NicUse::arrivals;
    if (std::exchange(use_, use) != use && use == NicUse::arrivals) {
        log_info(
            "another program may be using PTP, so only received packets are stamped in hardware; "
            "name the NIC in `hardware_interfaces` to share its transmit stamps");
    }
}

void Nics::examine(int index, const Interface& interface) {
    const NicAbilities abilities = interface.up ? nic_abilities(interface.name) : NicAbilities{};
    const auto nic = nics_.find(index);
    const bool granted = grants_.cover(interface.name);
    try {
        if (!abilities.has_clock()) {
            nics_.erase(index);
        } else if (!granted && !nic_stamps_ntp(interface.name)) {
            throw std::runtime_error(
                "it is not set to stamp NTP; to turn that on, which resets some links, name it in "
                "`hardware_interfaces`");
        } else if (nic == nics_.end() || nic->second.abilities.phc_index != abilities.phc_index) {
            open(index, interface.name, abilities);
        } else {
            nic->second.steady = true;
            if (granted && enable_nic_stamps(interface.name, abilities)) {
                log_info(interface.name +
                         " had stopped stamping NTP packets; turned that on again");
            }
        }
    } catch (const std::runtime_error& error) {
        nics_.erase(index);
        const std::string why = interface.name + ": " + error.what();
        if (std::exchange(obstacles_[index], why) != why) {
            log_fallback("taking no hardware timestamps", why);
        }
    }
}

void Nics::open(int index, const std::string& name, const NicAbilities& abilities) {
    // The clock comes first, so that a NIC that would be of no use is left as it is.
    Nic nic{name, abilities, link_speed(name), Phc{abilities.phc_index, counter_},
            PhcMap{counter_.nominal_period()}};
    nic.followed = grants_.cover(name);
    if (nic.followed) {
        enable_nic_stamps(name, abilities);
    }
    read_clock(nic);
    log_info("stamping packets in hardware on " + name + ", with " + nic.clock.description());
    nics_.insert_or_assign(index, std::move(nic));
    obstacles_.erase(index);
}

void Nics::read_clock(Nic& nic) {
    if (!nic.followed) {
        return;
    }
    const std::optional<PhcReading> reading = nic.clock.read();
    nic.read_since_stamps = reading.has_value();
    if (reading && !nic.map.add(*reading) && std::exchange(nic.steady, false)) {
        log_info("the clock of " + nic.name + " has jumped; following it from its new time");
    }
}

void Nics::on_new_stamps() {
    for (auto& [index, nic] : nics_) {
        nic.read_since_stamps = false;
    }
}

Nics::Nic* Nics::ready_to_convert(int index) {
    const auto found = nics_.find(index);
    if (found == nics_.end()) {
        return nullptr;
    }
    Nic& nic = found->second;
    nic.followed = true;
    if (!nic.read_since_stamps) {
        read_clock(nic);
    }
    return nic.read_since_stamps ? &nic : nullptr;
}

/// A nominal period may be short by 500 ppm.
Duration Nics::length_of(std::int64_t cycles) const {
    return from_seconds(static_cast<double>(cycles) * counter_.nominal_period().seconds * 1.001) +
           1ns;
}

std::optional<Stamp> Nics::arrival(const NicStamp& stamp, std::size_t frame_size) {
    const Nic* nic = ready_to_convert(stamp.interface);
    const auto start = nic != nullptr ? nic->map.locate(stamp.time) : std::nullopt;
    if (!start) {
        return std::nullopt;
    }
    const double on_wire = nic->speed ? 8 * static_cast<double>(frame_size) / *nic->speed : 0;
    return Stamp{counter_.nominal_period().after(start->at, on_wire), StampSource::hardware,
                 length_of(start->latest - start->at)};
}

std::optional<Stamp> Nics::departure(const NicStamp& stamp, Cycles handed_over) {
    const Nic* nic = ready_to_convert(stamp.interface);
    // A stamp from before a step back would pass for a later one.
    const auto start = nic != nullptr && nic->map.unbroken_since(handed_over)
                           ? nic->map.locate(stamp.time)
                           : std::nullopt;
    if (!start || start->latest < handed_over) {
        return std::nullopt;
    }
    return Stamp{std::max(start->at, handed_over), StampSource::hardware,
                 length_of(start->at - start->earliest)};
}

}  // namespace meshclock
