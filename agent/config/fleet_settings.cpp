// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/fleet_settings.hpp"

#include <fmt/format.h>
#include <meshclock/device.h>
#include <net/if.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "config/settings.hpp"

namespace meshclock {
namespace {

using Kind = RefclockDevice::Kind;
using Type = SettingType;

constexpr std::size_t kMaxRefclocks = 16;
constexpr std::array<std::pair<std::string_view, Kind>, 6> kDeviceKeys{{
    {"phc", Kind::phc_path},
    {"phc_name", Kind::phc_name},
    {"phc_interface", Kind::phc_interface},
    {"sock", Kind::sock},
    {"shm", Kind::shm},
    {"pps", Kind::pps},
}};

void refuse_if(bool condition, const std::string& cause) {
    if (condition) {
        throw std::invalid_argument(cause);
    }
}

RefclockDevice device_in(const SettingValue& value, Kind kind) {
    if (kind == Kind::shm) {
        return {kind, std::to_string(whole_within(value, 0, 255, ""))};
    }
    const std::string& where = not_empty(value, "the clock");
    const std::size_t room = kind == Kind::sock            ? sizeof sockaddr_un::sun_path
                             : kind == Kind::phc_interface ? IFNAMSIZ
                                                           : PATH_MAX;
    refuse_if(where.size() >= room,
              fmt::format("{}: it is too long; give at most {} bytes", value.key, room - 1));
    refuse_if(
        (kind == Kind::phc_path || kind == Kind::sock || kind == Kind::pps) && where.front() != '/',
        fmt::format("{}: \"{}\" is not an absolute path; give one", value.key, where));
    refuse_if(kind == Kind::phc_name && where == MESHCLOCK_PTP_NAME,
              "phc_name: that is meshclock's own clock, and would confirm itself; name another");
    return {kind, where};
}

/// With its device, and a name for it.
RefclockSetting refclock_in(const Fields& fields) {
    std::vector<RefclockSetting> found;
    for (const auto& [key, kind] : kDeviceKeys) {
        if (const auto* value = fields.find(key, kind == Kind::shm ? Type::number : Type::text)) {
            const RefclockDevice device = device_in(*value, kind);
            const std::string_view family = device.is_phc() ? "phc" : key;
            found.push_back({device, fmt::format("{}:{}", family, device.where)});
        }
    }
    refuse_if(found.size() != 1,
              "give exactly one of phc, phc_name, phc_interface, sock, shm and pps");
    return found.front();
}

void describe_pulse(const Fields& fields, RefclockSetting& clock) {
    RefclockDevice& device = clock.device;
    if (const SettingValue* channel = fields.find("channel", Type::number)) {
        refuse_if(!device.is_phc(), "only a PHC has a channel for pulses; remove \"channel\"");
        device.channel = whole_within(*channel, 0, 255, "");
        clock.name += fmt::format(":{}", *device.channel);
    }
    if (const SettingValue* pin = fields.find("pin", Type::number)) {
        device.pin = whole_within(*pin, 0, 255, "");
    }
    if (const SettingValue* width = fields.find("width", Type::number)) {
        device.width = seconds_within(*width, 1us, 999ms);
        refuse_if(std::chrono::abs(*device.width - 500ms) < 50ms,
                  "width: the edges of a pulse of half a second cannot be told apart; shorten it");
    }
    refuse_if((device.pin || device.width) && !device.channel,
              R"("pin" and "width" are for a PHC's pulses; give "channel" too)");
    const SettingValue* edge = fields.find("edge", Type::text);
    const SettingValue* numbered_by = fields.find("numbered_by", Type::text);
    refuse_if((edge != nullptr || numbered_by != nullptr) && !device.is_pulse(),
              R"("edge" and "numbered_by" are for pulses; give "pps", or a PHC's "channel")");
    device.falling = edge != nullptr && one_of<bool>(*edge, {{"rising", false}, {"falling", true}});
    clock.numbered_by = numbered_by != nullptr ? not_empty(*numbered_by, "a clock") : "";
}

void add_refclock(Settings& settings, const SettingValue& item) {
    refuse_if(item.type != Type::tables,
              "give a table, such as { phc = \"/dev/ptp0\", timescale = \"tai\", error = 1e-6 }");
    const Fields fields(item, {"phc", "phc_name", "phc_interface", "sock", "shm", "error", "offset",
                               "timescale", "name", "poll", "prefer", "noselect", "pps", "channel",
                               "pin", "width", "edge", "numbered_by"});
    RefclockSetting clock = refclock_in(fields);
    describe_pulse(fields, clock);
    const bool phc_time = clock.device.is_phc() && !clock.device.is_pulse();
    // A guess at either of these would make the bound a guess.
    const SettingValue* error = fields.find("error", Type::number);
    refuse_if(error == nullptr && !phc_time,
              "\"error\" is missing; say how many seconds wrong it may be");
    if (error != nullptr) {
        clock.error = seconds_within(*error, 0s, 10s);
    }
    const SettingValue* timescale = fields.find("timescale", Type::text);
    refuse_if(timescale == nullptr && phc_time,
              R"("timescale" is missing; give "tai" if ptp4l runs this clock, and else "utc")");
    clock.keeps_tai =
        timescale != nullptr && one_of<bool>(*timescale, {{"utc", false}, {"tai", true}});

    if (const SettingValue* offset = fields.find("offset", Type::number)) {
        clock.offset = seconds_within(*offset, -86400s, 86400s);
    }
    if (const SettingValue* poll = fields.find("poll", Type::number)) {
        clock.poll = seconds_within(*poll, kMinPoll, 64s);
    }
    clock.prefer = fields.is_true("prefer");
    clock.noselect = fields.is_true("noselect");
    if (const SettingValue* name = fields.find("name", Type::text)) {
        clock.name = not_empty(*name, "the clock, or leave the key out");
    }
    std::vector<RefclockSetting>& clocks = settings.fleet.refclocks;
    for (const RefclockSetting& other : clocks) {
        refuse_if(other.device == clock.device,
                  clock.name + " is given twice, and would vote twice; remove one");
        refuse_if(other.name == clock.name, "two clocks are named " + clock.name + "; rename one");
    }
    refuse_if(clocks.size() == kMaxRefclocks,
              fmt::format("there are too many; give at most {}", kMaxRefclocks));
    clocks.push_back(clock);
}

void set_fleet_peers(Settings& settings, const SettingValue& value) {
    settings.fleet.peers = whole_within(value, 2, 32, "peers");
    refuse_if(settings.fleet.peers % 2 != 0, "they come in pairs; give an even number");
}

void set_lookup_interval(Settings& settings, const SettingValue& value) {
    settings.fleet.lookup_interval = seconds_within(value, 1s, 86400s);
}

}  // namespace

std::span<const Setting> fleet_settings() {
    constexpr auto kAtReload = Setting::Change::at_reload;
    static constexpr std::array<Setting, 3> kSettings{{
        {"fleet_peers", Type::number, kAtReload, set_fleet_peers},
        {"lookup_interval", Type::number, kAtReload, set_lookup_interval},
        {"refclocks", Type::tables, kAtReload, add_refclock},
    }};
    return kSettings;
}

void check_fleet_settings(const Settings& settings) {
    const std::vector<RefclockSetting>& clocks = settings.fleet.refclocks;
    for (const RefclockSetting& pulse : clocks) {
        const auto other = std::ranges::find(clocks, pulse.numbered_by, &RefclockSetting::name);
        if (!pulse.numbered_by.empty() && (other == clocks.end() || other->device.is_pulse())) {
            throw std::invalid_argument(fmt::format(
                "{}: {} is numbered by \"{}\", which is not the name of a clock that gives the "
                "whole "
                "time; correct it, or leave `numbered_by` out to use the node's own time",
                settings.origins.at("refclocks"), pulse.name, pulse.numbered_by));
        }
    }
    if (settings.node.reference && !settings.fleet.refclocks.empty()) {
        throw std::invalid_argument(
            settings.origins.at("refclocks") +
            ": with `reference` only the system clock is heeded; remove one of the two");
    }
}

}  // namespace meshclock
