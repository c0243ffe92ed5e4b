// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/survey.hpp"

#include <algorithm>

#include "ntp/bytes.hpp"

namespace meshclock::survey {
namespace {

constexpr std::uint8_t kVersion = 1;
constexpr std::uint8_t kQuestion = 1;
constexpr std::uint8_t kAnswer = 2;

constexpr std::uint8_t kHasClock = 1;
constexpr std::uint8_t kHasFleet = 2;
constexpr std::uint8_t kIsAnchor = 4;
constexpr std::uint8_t kIsLeased = 8;
constexpr std::uint8_t kHasAddress = 1;
constexpr std::uint8_t kHasMeasurement = 2;
constexpr std::uint8_t kInUse = 4;

constexpr std::size_t kLongestText = 96;

// Sums of three such times do not overflow.
constexpr std::int64_t kLatestRaw = std::int64_t{1} << 60U;
constexpr std::int64_t kLatestTime = std::int64_t{1} << 62U;

/// A real number as a whole count of `unit`.
struct Scale {
    double unit;
    std::int64_t least;
    std::int64_t most;
};
constexpr Scale kRate{1e-15, -250'000'000'000'000, 250'000'000'000'000};
constexpr Scale kShift{1e-12, -1'000'000'000'000'000'000, 1'000'000'000'000'000'000};
constexpr Scale kLength{1e-12, 0, kShift.most};

class Writer {
public:
    template <std::integral T>
    void put(T value) {
        bytes.resize(bytes.size() + sizeof value);
        ntp::ByteWriter{std::span{bytes}.last(sizeof value)}.put(value);
    }
    void put(double value, const Scale& scale) {
        const double count = std::isnan(value) ? HUGE_VAL : value / scale.unit;
        put<std::int64_t>(std::llround(
            std::clamp(count, static_cast<double>(scale.least), static_cast<double>(scale.most))));
    }
    void put_text(std::string_view text) {
        text = text.substr(0, kLongestText);
        put(static_cast<std::uint8_t>(text.size()));
        bytes.insert(bytes.end(), text.begin(), text.end());
    }
    void put_record(const Writer& record) {
        put(static_cast<std::uint16_t>(record.bytes.size()));
        bytes.insert(bytes.end(), record.bytes.begin(), record.bytes.end());
    }

    std::vector<std::uint8_t> bytes;
};

/// Past the end, or out of range, it gives zeros and is no longer sound.
class Reader {
public:
    explicit Reader(std::span<const std::uint8_t> bytes) : rest_(bytes) {}

    [[nodiscard]] bool sound() const { return sound_; }
    [[nodiscard]] bool at_end() const { return rest_.empty(); }

    template <std::integral T>
    T take() {
        const auto bytes = take_bytes(sizeof(T));
        return bytes.empty() ? T{} : ntp::ByteReader{bytes}.take<T>();
    }
    std::int64_t take_within(std::int64_t least, std::int64_t most) {
        const auto value = take<std::int64_t>();
        sound_ = sound_ && least <= value && value <= most;
        return sound_ ? value : 0;
    }
    double take(const Scale& scale) {
        return static_cast<double>(take_within(scale.least, scale.most)) * scale.unit;
    }
    std::string take_text() {
        const auto bytes = take_bytes(take<std::uint8_t>());
        return {bytes.begin(), bytes.end()};
    }
    Reader take_record() { return Reader{take_bytes(take<std::uint16_t>())}; }

private:
    std::span<const std::uint8_t> take_bytes(std::size_t count) {
        sound_ = sound_ && count <= rest_.size();
        const auto taken = rest_.first(sound_ ? count : 0);
        rest_ = rest_.subspan(taken.size());
        return taken;
    }

    std::span<const std::uint8_t> rest_;
    bool sound_ = true;
};

Writer start(std::uint8_t type, const Question& question) {
    Writer out;
    out.put(kVersion);
    out.put(type);
    out.put(question.first);
    out.put(question.nonce);
    return out;
}

std::optional<Question> take_start(Reader& in, std::uint8_t type) {
    const bool ours = in.take<std::uint8_t>() == kVersion && in.take<std::uint8_t>() == type;
    Question question;
    question.first = in.take<std::uint16_t>();
    question.nonce = in.take<std::uint64_t>();
    return ours && in.sound() ? std::optional{question} : std::nullopt;
}

Writer head_record(const Page& page) {
    Writer out;
    const FleetSummary fleet = page.fleet.value_or(FleetSummary{});
    out.put(static_cast<std::uint8_t>((page.clock ? kHasClock : 0) | (page.fleet ? kHasFleet : 0) |
                                      (fleet.anchor ? kIsAnchor : 0) |
                                      (fleet.leased ? kIsLeased : 0)));
    out.put(page.total);
    out.put(page.incarnation);
    out.put(unix_ns(page.raw_time));
    out.put_text(page.name);
    out.put_text(page.status);
    if (const auto& clock = page.clock) {
        out.put(std::clamp<std::int64_t>(unix_ns(clock->time), 0, kLatestTime));
        out.put(clock->rate, kRate);
        out.put(clock->bound, kLength);
        out.put(clock->error, kLength);
        out.put(clock->hops);
    }
    if (page.fleet) {
        out.put(fleet.id);
        out.put(fleet.bound, kLength);
    }
    return out;
}

bool take_head(Reader in, Page& page) {
    const auto flags = in.take<std::uint8_t>();
    page.total = in.take<std::uint16_t>();
    page.incarnation = in.take<std::uint64_t>();
    page.raw_time = from_unix_ns(in.take_within(0, kLatestRaw));
    page.name = in.take_text();
    page.status = in.take_text();
    if ((flags & kHasClock) != 0) {
        page.clock = Clock{from_unix_ns(in.take_within(0, kLatestTime)), in.take(kRate),
                           in.take(kLength), in.take(kLength), in.take<std::uint16_t>()};
    }
    if ((flags & kHasFleet) != 0) {
        page.fleet = FleetSummary{in.take<std::uint64_t>(), in.take(kLength),
                                  (flags & kIsAnchor) != 0, (flags & kIsLeased) != 0};
    }
    return in.sound() && page.incarnation != 0 && page.total <= kMostSources;
}

Writer source_record(const Source& source) {
    Writer out;
    out.put(static_cast<std::uint8_t>((source.address ? kHasAddress : 0) |
                                      (source.measurement ? kHasMeasurement : 0) |
                                      (source.in_use ? kInUse : 0)));
    out.put(source.incarnation);
    out.put_text(source.name);
    out.put_text(source.kind);
    out.put_text(source.state);
    if (const auto& endpoint = source.address) {
        for (const std::uint8_t byte : endpoint->address.bytes) {
            out.put(byte);
        }
        out.put(endpoint->port);
        out.put(endpoint->scope);
    }
    if (const auto& link = source.measurement) {
        out.put(std::clamp<std::int64_t>(link->offset.count(), -kLatestRaw, kLatestTime));
        out.put(link->rate, kRate);
        out.put(link->lopsided, kShift);
        out.put(link->noise, kLength);
        out.put(link->deviation, kLength);
        out.put(link->round_trip, kLength);
    }
    return out;
}

bool take_source(Reader in, Source& source) {
    const auto flags = in.take<std::uint8_t>();
    source.in_use = (flags & kInUse) != 0;
    source.incarnation = in.take<std::uint64_t>();
    source.name = in.take_text();
    source.kind = in.take_text();
    source.state = in.take_text();
    if ((flags & kHasAddress) != 0) {
        Endpoint& endpoint = source.address.emplace();
        for (std::uint8_t& byte : endpoint.address.bytes) {
            byte = in.take<std::uint8_t>();
        }
        endpoint.port = in.take<std::uint16_t>();
        endpoint.scope = in.take<std::uint32_t>();
    }
    if ((flags & kHasMeasurement) != 0) {
        const Duration offset{in.take_within(-kLatestRaw, kLatestTime)};
        source.measurement = Measurement{offset,           in.take(kRate),   in.take(kShift),
                                         in.take(kLength), in.take(kLength), in.take(kLength)};
    }
    return in.sound();
}

}  // namespace

std::vector<std::uint8_t> write_question(const Question& question) {
    Writer out = start(kQuestion, question);
    out.bytes.resize(kQuestionSize);
    return out.bytes;
}

std::optional<Question> parse_question(std::span<const std::uint8_t> bytes) {
    Reader in{bytes};
    return take_start(in, kQuestion);
}

std::optional<Page> parse_page(std::span<const std::uint8_t> bytes) {
    Reader in{bytes};
    const std::optional<Question> question = take_start(in, kAnswer);
    Page page;
    if (!question || !take_head(in.take_record(), page)) {
        return std::nullopt;
    }
    page.question = *question;
    // A record of no length ends the page. An envelope may pad it beyond that.
    for (Reader record = in.take_record(); !record.at_end(); record = in.take_record()) {
        if (!take_source(record, page.sources.emplace_back())) {
            return std::nullopt;
        }
    }
    return in.sound() ? std::optional{std::move(page)} : std::nullopt;
}

std::size_t write_page(const Page& page, std::span<std::uint8_t> out) {
    constexpr std::size_t kLengthSize = sizeof(std::uint16_t);
    Writer all = start(kAnswer, page.question);
    all.put_record(head_record(page));
    for (const Source& source : page.sources) {
        const Writer record = source_record(source);
        if (all.bytes.size() + record.bytes.size() + 2 * kLengthSize > out.size()) {
            break;
        }
        all.put_record(record);
    }
    all.put_record({});
    if (all.bytes.size() > out.size()) {
        return 0;
    }
    std::ranges::copy(all.bytes, out.begin());
    return all.bytes.size();
}

}  // namespace meshclock::survey
