// SPDX-License-Identifier: MIT OR GPL-2.0
#include "ntp/mesh_field.hpp"

#include <algorithm>

#include "ntp/bytes.hpp"

namespace meshclock::ntp {
namespace {

constexpr std::uint32_t kMagic = tag("MCLK");
constexpr std::uint8_t kVersion = 1;

constexpr unsigned kHasFollowUp = 1;
constexpr unsigned kHasShared = 2;
constexpr unsigned kHasSolution = 4;
constexpr unsigned kHasResidual = 8;
constexpr unsigned kNamed = 16;
// In place of kHasSolution, so that agents which do not know of it see no time.
constexpr unsigned kHasLocalSolution = 32;

// Rounding to nanoseconds would add up over the iteration of a large mesh.
constexpr double kPicosecond = 1e-12;
constexpr double kRateUnit = 1e-15;

// With these limits, no sum of a time and a few differences overflows.
constexpr std::int64_t kMaxRawNs = std::int64_t{1} << 60;
constexpr std::int64_t kMaxTimeNs = std::int64_t{1} << 62;
constexpr double kMaxSeconds = 1e6;
constexpr double kMaxRate = 0.25;

/// Reads values and remembers whether any was out of range.
class CheckedReader {
public:
    explicit CheckedReader(ByteReader bytes) : bytes_(bytes) {}

    std::uint64_t id() { return bytes_.take<std::uint64_t>(); }
    Duration age() { return Duration{within(0, kMaxRawNs)}; }
    Timestamp raw() { return Timestamp{age()}; }
    Timestamp time() { return from_unix_ns(within(0, kMaxTimeNs)); }
    double offset() { return scaled(-kMaxSeconds, kMaxSeconds, kPicosecond); }
    double deviation() { return scaled(0, kMaxSeconds, kPicosecond); }
    double rate() { return scaled(-kMaxRate, kMaxRate, kRateUnit); }
    [[nodiscard]] bool valid() const { return valid_; }

private:
    std::int64_t within(std::int64_t min, std::int64_t max) {
        const auto value = bytes_.take<std::int64_t>();
        valid_ = valid_ && min <= value && value <= max;
        return value;
    }
    double scaled(double min, double max, double unit) {
        return static_cast<double>(within(std::llround(min / unit), std::llround(max / unit))) *
               unit;
    }

    ByteReader bytes_;
    bool valid_ = true;
};

template <typename Part>
std::optional<Part> present_if(unsigned flag, const Part& part) {
    return flag != 0 ? std::optional{part} : std::nullopt;
}

}  // namespace

bool is_mesh_field(std::span<const std::uint8_t> value) {
    ByteReader bytes(value);
    return value.size() > sizeof(kMagic) && bytes.take<std::uint32_t>() == kMagic &&
           bytes.take<std::uint8_t>() == kVersion;
}

std::optional<MeshField> parse_mesh_field(std::span<const std::uint8_t> value) {
    if (value.size() < kMeshFieldSize - 4) {
        return std::nullopt;
    }
    ByteReader bytes(value.subspan(sizeof(kMagic) + sizeof(kVersion)));
    const unsigned flags = bytes.take<std::uint8_t>();
    const auto hops = bytes.take<std::uint16_t>();

    // A braced list is evaluated from left to right.
    CheckedReader in(bytes);
    const MeshField field{
        in.id(),
        in.raw(),
        in.raw(),
        present_if(flags & kHasFollowUp, MeshField::FollowUp{in.raw(), in.raw()}),
        present_if(flags & kHasShared, MeshField::SharedExchange{in.raw(), in.raw(), in.raw()}),
        present_if(
            flags & (kHasSolution | kHasLocalSolution),
            MeshField::Solution{in.time(), in.rate(), in.offset(), in.rate(), in.time(), in.time(),
                                in.id(), hops, in.age(), in.deviation(), in.deviation(), in.rate(),
                                (flags & kHasLocalSolution) != 0}),
        present_if(flags & kHasResidual,
                   MeshField::LinkResidual{in.offset(), in.rate(), in.deviation()}),
        (flags & kNamed) != 0};
    if (!in.valid() || field.incarnation == 0) {
        return std::nullopt;
    }
    return field;
}

void write_mesh_field(const MeshField& field, std::span<std::uint8_t> out) {
    ByteWriter bytes(out);
    const auto times = [&bytes](std::initializer_list<Timestamp> values) {
        for (const Timestamp value : values) {
            bytes.put(std::clamp(unix_ns(value), std::int64_t{0}, kMaxTimeNs));
        }
    };
    const auto scaled = [&bytes](double value, double limit, double unit) {
        bytes.put<std::int64_t>(std::llround(std::clamp(value, -limit, limit) / unit));
    };
    const auto seconds = [&scaled](double value) { scaled(value, kMaxSeconds, kPicosecond); };
    const auto rate = [&scaled](double value) { scaled(value, kMaxRate, kRateUnit); };

    const auto follow_up = field.follow_up.value_or(MeshField::FollowUp{});
    const auto shared = field.shared.value_or(MeshField::SharedExchange{});
    const auto solution = field.solution.value_or(MeshField::Solution{});
    const auto residual = field.residual.value_or(MeshField::LinkResidual{});

    bytes.put(kMeshFieldType);
    bytes.put(static_cast<std::uint16_t>(kMeshFieldSize));
    bytes.put(kMagic);
    bytes.put(kVersion);
    bytes.put(static_cast<std::uint8_t>(
        (field.follow_up ? kHasFollowUp : 0) | (field.shared ? kHasShared : 0) |
        (!field.solution  ? 0
         : solution.local ? kHasLocalSolution
                          : kHasSolution) |
        (field.residual ? kHasResidual : 0) | (field.named ? kNamed : 0)));
    bytes.put(solution.hops);
    bytes.put(field.incarnation);
    times({field.raw_received, field.raw_sent, follow_up.raw_received, follow_up.raw_sent});
    times({shared.replier_sent, shared.requester_received, shared.replier_received});
    times({solution.fast});
    rate(solution.fast_rate);
    seconds(solution.slow);
    rate(solution.slow_rate);
    times({solution.earliest, solution.latest});
    bytes.put(solution.root);
    bytes.put(std::clamp(solution.route_age.count(), std::int64_t{0}, kMaxRawNs));
    seconds(solution.error);
    seconds(solution.fast_deviation);
    rate(solution.asymmetry);
    seconds(residual.offset);
    rate(residual.rate);
    seconds(residual.deviation);
}

}  // namespace meshclock::ntp
