// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/anchor_settings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "config/settings.hpp"
#include "ntp/fleet_field.hpp"

namespace meshclock {
namespace {

using Value = const SettingValue&;

void add_anchor(std::vector<AnchorSetting>& anchors, Value value) {
    const HostPort target = parse_host_port(value.text);
    if (const auto endpoint = numeric_endpoint(target);
        endpoint && (is_wildcard(endpoint->address) || endpoint->scope != 0)) {
        throw std::invalid_argument(
            fmt::format("\"{}\" does not mean the same host everywhere; give an address that does",
                        value.text));
    }
    const std::string name = anchor_name(target);
    const auto place = std::ranges::lower_bound(anchors, name, {}, &AnchorSetting::name);
    if (place != anchors.end() && place->name == name) {
        throw std::invalid_argument(fmt::format(
            "the anchor \"{}\" is named twice, and would count twice; name it once", value.text));
    }
    anchors.insert(place, {name, target});
}

constexpr std::array<Setting, 4> kAnchorSettings{{
    {"anchors", SettingType::list, Setting::Change::at_reload,
     [](Settings& s, Value v) { add_anchor(s.anchors.present, v); }},
    {"next_anchors", SettingType::list, Setting::Change::at_reload,
     [](Settings& s, Value v) { add_anchor(s.anchors.next, v); }},
    {"anchor_lease", SettingType::number, Setting::Change::at_reload,
     [](Settings& s, Value v) {
         s.anchors.lease = seconds_within(v, kShortestLease, kLongestLease);
     }},
    {"fleet_epoch", SettingType::number, Setting::Change::at_reload,
     [](Settings& s, Value v) { s.anchors.epoch = whole_within(v, 0, UINT32_MAX, ""); }},
}};

void check_size(const Settings& settings, std::string_view key, std::size_t size) {
    const auto origin = settings.origins.find(key);
    if (origin == settings.origins.end()) {
        return;
    }
    if (size == 0) {
        throw std::invalid_argument(origin->second +
                                    ": the list of anchors is empty; name an odd number, usually 3 "
                                    "or 5, or leave the key out");
    }
    if (size % 2 == 0) {
        throw std::invalid_argument(
            fmt::format("{}: {} anchors are an even number, and could split into halves; name an "
                        "odd number, usually 3 or 5",
                        origin->second, size));
    }
    if (size > ntp::kMaxAnchors) {
        throw std::invalid_argument(fmt::format("{}: {} anchors are too many; name at most {}",
                                                origin->second, size, ntp::kMaxAnchors));
    }
}

}  // namespace

std::string anchor_name(const HostPort& target) {
    if (const auto endpoint = numeric_endpoint(target)) {
        return format_endpoint(*endpoint);
    }
    std::string host =
        target.host.substr(0, target.host.size() - (target.host.ends_with('.') ? 1 : 0));
    std::ranges::transform(host, host.begin(), [](char letter) {
        return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
    });
    return fmt::format("{}:{}", host, target.port);
}

std::span<const Setting> anchor_settings() {
    return kAnchorSettings;
}

void check_anchor_settings(const Settings& settings) {
    const auto& [present, next, lease, epoch] = settings.anchors;
    check_size(settings, "anchors", present.size());
    check_size(settings, "next_anchors", next.size());
    if (!next.empty() &&
        (present.empty() ||
         std::ranges::equal(present, next, {}, &AnchorSetting::name, &AnchorSetting::name))) {
        throw std::invalid_argument(settings.origins.at("next_anchors") +
                                    ": it is for changing from one set of anchors to another; give "
                                    "the old set in `anchors`, or remove it");
    }
}

}  // namespace meshclock
