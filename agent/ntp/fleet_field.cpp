// SPDX-License-Identifier: MIT OR GPL-2.0
#include "ntp/fleet_field.hpp"

#include <algorithm>

#include "ntp/packet.hpp"

namespace meshclock::ntp {
namespace {

constexpr std::uint8_t kVersion = 1;
constexpr std::size_t kHeadSize = 36;
constexpr std::size_t kEntrySize = 60;

constexpr unsigned kHasAge = 1;
constexpr unsigned kHasTime = 2;
constexpr unsigned kLeased = 4;
constexpr unsigned kFromAnchor = 8;
constexpr unsigned kStranded = 16;

constexpr double kFleetRateUnit = 1e-12;
// With these limits, no time that is worked out from a field overflows.
constexpr std::int64_t kLongestSpanNs = std::int64_t{1} << 59;
constexpr std::int64_t kLatestTimeNs = std::int64_t{1} << 62;
constexpr Duration kLongestTerm = 24h;

bool is_within(std::initializer_list<Timestamp> times, std::int64_t limit) {
    return std::ranges::all_of(
        times, [limit](Timestamp time) { return unix_ns(time) >= 0 && unix_ns(time) <= limit; });
}

bool is_possible(const AnchorNews& news) {
    const Lease& lease = news.lease;
    return is_within({news.raw_earliest, news.raw_latest, lease.from, lease.until},
                     kLongestSpanNs) &&
           is_within({lease.time}, kLatestTimeNs) && lease.until - lease.from <= kLongestTerm &&
           lease.min_rate <= lease.max_rate && lease.max_drift >= 0;
}

std::optional<FleetField> parse_fleet_field(std::span<const std::uint8_t> value) {
    if (value.size() < kHeadSize || value[0] != kVersion) {
        return std::nullopt;
    }
    const unsigned flags = value[1];
    const std::size_t place = value[2];
    const std::size_t count = value[3];
    if (count > kMaxAnchors || place >= kMaxAnchors ||
        value.size() < kHeadSize + count * kEntrySize) {
        return std::nullopt;
    }
    ByteReader in(value.subspan(4));
    const auto time = [&in] { return from_unix_ns(in.take<std::int64_t>()); };
    const auto rate = [&in] { return in.take<std::int32_t>() * kFleetRateUnit; };

    // A braced list is evaluated from left to right.
    FleetField field{.id = in.take<std::uint64_t>(), .stranded = (flags & kStranded) != 0};
    const Timestamp age = time();
    const FleetField::Time interval{time(), time(), (flags & kLeased) != 0};
    field.age = (flags & kHasAge) != 0 ? std::optional{age.time_since_epoch()} : std::nullopt;
    field.time = (flags & kHasTime) != 0 ? std::optional{interval} : std::nullopt;
    field.anchor = (flags & kFromAnchor) != 0 ? std::optional{place} : std::nullopt;
    while (field.anchors.size() < count) {
        field.anchors.push_back({in.take<std::uint64_t>(),
                                 time(),
                                 time(),
                                 {time(), time(), time(), rate(), rate(), rate()}});
    }
    if (!is_within({age}, kLongestSpanNs) ||
        !is_within({interval.earliest, interval.latest}, kLatestTimeNs) ||
        !std::ranges::all_of(field.anchors, is_possible)) {
        return std::nullopt;
    }
    return field;
}

}  // namespace

std::vector<FleetField> fleet_fields_in(std::span<const std::uint8_t> packet) {
    std::vector<FleetField> fields;
    std::span<const std::uint8_t> rest = packet.subspan(kHeaderSize);
    while (const std::optional<Field> field = take_field(rest)) {
        if (auto fleet =
                field->type == kFleetFieldType ? parse_fleet_field(field->value) : std::nullopt) {
            fields.push_back(std::move(*fleet));
        }
    }
    return fields;
}

void append_fleet_field(const FleetField& field, std::vector<std::uint8_t>& out) {
    const std::size_t size = kHeadSize + field.anchors.size() * kEntrySize;
    out.resize(out.size() + kFieldHeaderSize + size);
    ByteWriter whole(std::span{out}.last(kFieldHeaderSize + size));
    ByteWriter bytes(put_field(whole, kFleetFieldType, size));
    const auto times = [&bytes](std::initializer_list<Timestamp> values) {
        for (const Timestamp value : values) {
            bytes.put(std::clamp(unix_ns(value), std::int64_t{0}, kLatestTimeNs));
        }
    };
    const auto time = field.time.value_or(FleetField::Time{});
    bytes.put(kVersion);
    bytes.put(static_cast<std::uint8_t>(
        (field.age ? kHasAge : 0) | (field.time ? kHasTime : 0) | (time.leased ? kLeased : 0) |
        (field.anchor ? kFromAnchor : 0) | (field.stranded ? kStranded : 0)));
    bytes.put(static_cast<std::uint8_t>(field.anchor.value_or(0)));
    bytes.put(static_cast<std::uint8_t>(field.anchors.size()));
    bytes.put(field.id);
    times({Timestamp{field.age.value_or(0ns)}, time.earliest, time.latest});
    for (const auto& [incarnation, raw_earliest, raw_latest, lease] : field.anchors) {
        bytes.put(incarnation);
        times({raw_earliest, raw_latest, lease.from, lease.time, lease.until});
        // Outward, so that the promise only gets wider.
        bytes.put(static_cast<std::int32_t>(std::floor(lease.min_rate / kFleetRateUnit)));
        bytes.put(static_cast<std::int32_t>(std::ceil(lease.max_rate / kFleetRateUnit)));
        bytes.put(static_cast<std::int32_t>(std::ceil(lease.max_drift / kFleetRateUnit)));
    }
}

}  // namespace meshclock::ntp
