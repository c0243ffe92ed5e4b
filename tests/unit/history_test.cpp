// SPDX-License-Identifier: MIT OR GPL-2.0
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "base/calendar.hpp"
#include "catch.hpp"
#include "history/period.hpp"
#include "history/recorder.hpp"
#include "history/store.hpp"

namespace {

using namespace meshclock;
using namespace meshclock::history;

const Timestamp kMidnight = from_unix_ns(1'797'897'600'000'000'000);  // Of 2026-12-22.

Sighting sighting_at(Duration since_midnight, Duration bound) {
    const Timestamp time = kMidnight + since_midnight;
    return {time - 3us, MESHCLOCK_SYNCHRONIZED, time, bound};
}

template <typename Kind>
std::vector<Kind> finished_by(Recorder& recorder) {
    recorder.close();
    std::vector<Kind> found;
    for (const Entry& entry : recorder.finished) {
        if (const auto* one = std::get_if<Kind>(&entry)) {
            found.push_back(*one);
        }
    }
    return found;
}

Span span_of(Duration since_midnight, Duration length, Duration bound) {
    return {.start = kMidnight + since_midnight,
            .length = length,
            .published = ErrorRecord::of(bound, length)};
}

struct HistoryFolder {
    const std::string path =
        std::filesystem::temp_directory_path() / ("meshclock-history-" + std::to_string(getpid()));

    HistoryFolder() = default;
    HistoryFolder(const HistoryFolder&) = delete;
    HistoryFolder& operator=(const HistoryFolder&) = delete;
    ~HistoryFolder() { std::filesystem::remove_all(path); }

    void add(std::vector<Entry> entries) const { append(path, entries); }
    [[nodiscard]] Extract all() const { return read(path, kMidnight, kMidnight + 30 * 24h); }
};

TEST_CASE("the history keeps the bound as it was just before an update narrowed it") {
    Recorder recorder{sighting_at(0s, 20us)};
    recorder.observe(1s, sighting_at(1s, 150us), sighting_at(1s, 20us));
    recorder.observe(2s, sighting_at(3s, 30us), sighting_at(3s, 30us));
    const std::vector<Span> spans = finished_by<Span>(recorder);
    REQUIRE(spans.size() == 1);
    CHECK(spans[0].length == 3s);
    CHECK(spans[0].published.worst == 150us);
    CHECK(spans[0].system.worst == 153us);
    CHECK(spans[0].published.over == std::array<Duration, 3>{1s, 0s, 0s});
}

TEST_CASE("the history claims nothing for a time in which the agent did not run") {
    Recorder recorder{sighting_at(0s, 20us)};
    for (const auto& [elapsed, at] : {std::pair{1s, 1s}, {7s, 8s}, {1s, 9s}}) {
        recorder.observe(elapsed, sighting_at(at, 20us), sighting_at(at, 20us));
    }
    CHECK(gaps_in(finished_by<Span>(recorder), kMidnight, kMidnight + 9s) ==
          std::vector{Gap{kMidnight + 1s, kMidnight + 8s}});
}

TEST_CASE("the start of a host that boots in 1970 is recorded at its true date") {
    Recorder recorder{Sighting{Timestamp{10s}}};
    recorder.note("start", "");
    recorder.observe(2s, {Timestamp{12s}}, sighting_at(2s, 20us));
    CHECK(finished_by<Event>(recorder).front().time == kMidnight);
    CHECK(finished_by<Span>(recorder).front().start == kMidnight);
    CHECK(finished_by<Span>(recorder).front().unsynchronized == 2s);
}

TEST_CASE("a flood of warnings neither fills the history nor hides a step") {
    Recorder recorder{sighting_at(0s, 20us)};
    for (int i = 0; i < 1000; ++i) {
        recorder.note("warning", "again");
    }
    recorder.note("step", "stepped");
    const std::vector<Event> events = finished_by<Event>(recorder);
    CHECK(events.size() == 34);
    CHECK(events.back().text == "stepped (967 events before this one were not kept)");
}

TEST_CASE("thinning keeps the worst bound, the time over each limit and the gaps") {
    const HistoryFolder folder;
    std::vector<Entry> day;
    for (Duration at = 0s; at < 1h; at += 10s) {
        if (at != 25min) {
            day.emplace_back(span_of(at, 10s, at == 5min ? 2ms : 20us));
        }
    }
    folder.add(day);
    for (std::size_t later = 1; later <= kWholeDays; ++later) {
        folder.add({span_of(static_cast<int>(later) * 24h, 10s, 20us)});
    }
    tidy(folder.path, 400);
    const Extract thinned = read(folder.path, kMidnight, kMidnight + 1h);
    CHECK(thinned.spans.size() == 7);
    const Summary summary = summarize(thinned.spans, kMidnight, kMidnight + 1h, 1ms);
    CHECK(summary.published.worst == 2ms);
    CHECK(summary.published.over_limit == 10s);
    CHECK(summary.gaps == std::vector{Gap{kMidnight + 25min, kMidnight + 25min + 10s}});

    tidy(folder.path, 2);
    CHECK(folder.all().spans.size() == 2);
}

TEST_CASE("a history that a crash cut at any byte loses only its last line") {
    const HistoryFolder folder;
    const Span first = span_of(0s, 10s, 20us);
    const std::string line = format_line(span_of(10s, 10s, 123456ns));
    const Span last = span_of(20s, 10s, 30us);
    for (std::size_t size = 0; size + 1 < line.size(); ++size) {
        std::filesystem::remove_all(folder.path);
        folder.add({first});
        std::ofstream{folder.path + "/2026-12-22", std::ios::app} << line.substr(0, size);
        CHECK(folder.all().warnings.empty());
        folder.add({last});
        CHECK(folder.all().spans == std::vector{first, last});
    }
}

TEST_CASE("a day of history from a later version is named and left alone") {
    const HistoryFolder folder;
    folder.add({span_of(24h, 10s, 20us)});
    std::ofstream{folder.path + "/2026-12-22"} << "meshclock-history\t2\twhole\n";
    CHECK_THROWS(folder.add({span_of(0s, 10s, 20us)}));
    CHECK(folder.all().spans.size() == 1);
    CHECK(folder.all().warnings.at(0).ends_with("is from a later version; upgrade meshclock"));
}

TEST_CASE("a moment is read as people write it") {
    const Timestamp now = kMidnight + 12h;
    for (const auto& [text, since_midnight] : {std::pair<const char*, Duration>{"now", 12h},
                                               {"today", 0h},
                                               {"yesterday", -24h},
                                               {"2h", 10h},
                                               {"-90m", 630min},
                                               {"1d ago", -12h},
                                               {"@1797897601", 1s},
                                               {"2026-12-22", 0h},
                                               {"2026-12-22 14:30", 870min},
                                               {"2026-12-22T00:00:01.5Z", 1500ms},
                                               {"2026-12-22 01:00+01:00", 0h}}) {
        CAPTURE(text);
        CHECK(parse_moment(text, now) == kMidnight + since_midnight);
    }
    for (const char* text : {"", "5", "2026-02-30", "2026-12-22 24:00", "1969-12-31", "nanh"}) {
        CHECK_THROWS_AS(parse_moment(text, now), std::invalid_argument);
    }
    CHECK(format_instant(now + 999ms) == "2026-12-22 12:00:00");
}

}  // namespace
