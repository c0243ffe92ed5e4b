// SPDX-License-Identifier: MIT OR GPL-2.0
// The host layer's arithmetic, and the page's protocol on a real file.
#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <random>
#include <sstream>
#include <thread>

#include "catch.hpp"
#include "client/mapping.hpp"
#include "host/clock/page_file.hpp"
#include "host/clock/raw_copy.hpp"
#include "host/net/socket_address.hpp"
#include "host/stamp/stamp_converter.hpp"

namespace meshclock {
namespace {

/// The counter is read 10 cycles either side of `counter`.
ClockPair pair_at(std::uint64_t counter, std::int64_t ns) {
    return {{counter - 10}, from_unix_ns(ns), {counter + 10}};
}

std::optional<std::uint64_t> converted(const StampConverter& converter, std::int64_t ns,
                                       Direction direction = Direction::received) {
    const auto at = converter.convert(from_unix_ns(ns), direction);
    return at ? std::optional{at->count} : std::nullopt;
}

TEST_CASE("a converted stamp errs early when sent and late when received") {
    StampConverter converter;
    converter.add(pair_at(1000, 0), 0ns);
    converter.add(pair_at(3500, 1000), 0ns);
    CHECK(converted(converter, 401, Direction::sent) == 1992U);  // 2002.5, less 10
    CHECK(converted(converter, 401, Direction::received) == 2013U);
}

TEST_CASE("a stamp is converted at the frequency that the clock had then") {
    StampConverter converter;
    converter.add(pair_at(1000, 0), 0ns);
    converter.add(pair_at(3000, 1000), 0ns);
    converter.add(pair_at(3004, 1001), 0ns);
    converter.add(pair_at(7000, 2000), 0ns);
    CHECK(converted(converter, 500) == 2010U);
    CHECK(converted(converter, 1500) == 5010U);
}

TEST_CASE("a stamp errs on the safe side after another program changes the frequency") {
    // A count is a nanosecond until 1.9 ms, and then the clock runs 10% fast or slow.
    const std::int64_t gain = GENERATE(10'000, -10'000);
    StampConverter converter;
    converter.add(pair_at(1000, 1000), 0ns);
    converter.add(pair_at(1'000'000, 1'000'000), 0ns);
    converter.add(pair_at(2'000'000, 2'000'000 + gain), 0ns);
    CHECK(converted(converter, 1'950'000 + gain / 2, Direction::sent).value() <= 1'950'000U);
    CHECK(converted(converter, 1'950'000 + gain / 2, Direction::received).value() >= 1'950'000U);
}

TEST_CASE("a stamp from the future, from before the start or from long ago is refused") {
    StampConverter converter;
    converter.add(pair_at(1000, 100), 0ns);
    converter.add(pair_at(5'000'001'000, 5'000'000'100), 0ns);
    CHECK(converted(converter, 4'999'000'000));
    CHECK_FALSE(converted(converter, 5'000'000'101));
    CHECK_FALSE(converted(converter, 99));
    CHECK_FALSE(converted(converter, 2'000'000'000));
}

TEST_CASE("no stamp is converted across a step, however small") {
    const Duration step = GENERATE(Duration{200ns}, Duration{-200ns});
    StampConverter converter;
    converter.add(pair_at(1000, 0), 0ns);
    CHECK_FALSE(converter.add(pair_at(2000, 1000 + step.count()), step));
    CHECK(converter.add(pair_at(3000, 2000 + step.count()), step));
    CHECK(converter.add(pair_at(4000, 3000 + step.count()), step));
    CHECK_FALSE(converted(converter, 500));
    CHECK(converted(converter, 2500 + step.count()) == 3510U);
}

TEST_CASE("every way to write an endpoint is understood") {
    const auto canonical = [](std::string_view text) {
        return format_endpoint(numeric_endpoint(parse_host_port(text)).value());
    };
    CHECK(canonical("192.0.2.1") == "192.0.2.1:123");
    CHECK(canonical("192.0.2.1:65535") == "192.0.2.1:65535");
    CHECK(canonical("2001:DB8::1") == "[2001:db8::1]:123");
    CHECK(canonical("[2001:db8::1]") == "[2001:db8::1]:123");
    CHECK(canonical("[::ffff:192.0.2.1]:4") == "192.0.2.1:4");
    CHECK(canonical("[fe80::1%lo]:4") == "[fe80::1%1]:4");
    const HostPort named = parse_host_port("ntp-1.example.:4");
    CHECK(named.host == "ntp-1.example.");
    CHECK(named.port == 4);
    CHECK_FALSE(numeric_endpoint(named));
}

TEST_CASE("a mistyped endpoint is refused") {
    const char* text = GENERATE("", ":123", "a:", "a:0", "a:65536", "a:1x", "10.1.2", "10.0.0.256",
                                "[::1", "[::1]123", "a b", "ntp://a", "fe80::1%no-such-device");
    CAPTURE(text);
    CHECK_THROWS_AS(parse_host_port(text), std::invalid_argument);
}

TEST_CASE("a subnet's prefix counts in its own family") {
    CHECK(parse_subnet("192.0.2.0/24").prefix == 120);
    CHECK(parse_subnet("192.0.2.1").prefix == 128);
    CHECK(parse_subnet("2001:db8::/32").prefix == 32);
    for (const char* text : {"192.0.2.0/33", "::/129", "192.0.2.0/", "192.0.2/24", "all"}) {
        CHECK_THROWS_AS(parse_subnet(text), std::invalid_argument);
    }
}

TEST_CASE("a reader that races with the writer sees no torn formula") {
    std::string folder = std::filesystem::temp_directory_path() / "meshclock-XXXXXX";
    REQUIRE(mkdtemp(folder.data()) != nullptr);
    const Counter counter{MESHCLOCK_COUNTER_MONOTONIC_RAW};
    PageFile page{folder, counter};
    page.mend();
    meshclock_reader reader{};
    REQUIRE(meshclock_map(reader, folder.c_str()) == 0);
    std::filesystem::remove_all(folder);

    // Each update steps by an hour, so that a mix of two has a bound that is hours wide.
    std::atomic<bool> done{false};
    std::thread writer([&] {
        meshclock_update update{};
        update.version = MESHCLOCK_PAGE_VERSION;
        update.flags = MESHCLOCK_UPDATE_STEP;
        update.status = MESHCLOCK_SYNCHRONIZED;
        update.counter = counter.kind();
        update.period = update.min_period = update.max_period = update.nominal_period =
            std::uint64_t{1} << MESHCLOCK_PERIOD_SHIFT;
        for (int hour = 0; hour < 500'000; ++hour) {
            update.anchor = counter.read().count;
            update.time_ns = update.earliest_ns = update.latest_ns = Duration{hour * 1h}.count();
            page.publish(Block::utc, update);
        }
        done = true;
    });
    int torn = 0;
    meshclock_time now{};
    for (bool last = false; !last;) {
        last = done;
        if (meshclock_read_time(&reader, &now) == 0 && now.latest_ns - now.earliest_ns > 10) {
            ++torn;
        }
    }
    writer.join();
    meshclock_unmap(reader);
    CHECK(torn == 0);
    CHECK(Duration{now.time_ns} >= 499'999h);
}

TEST_CASE("a formula's shortcut gives its very time, and its bound to a nanosecond outward") {
    std::mt19937_64 random{1};
    const auto up_to_bits = [&](unsigned bits) { return random() >> (63 - random() % bits); };
    meshclock_formula old{};
    old.time_ns = Duration{500'000h}.count();
    int compared = 0;
    int wrong = 0;
    for (int i = 0; i < 20'000; ++i) {
        meshclock_update update{};
        update.status = MESHCLOCK_SYNCHRONIZED;
        update.counter = MESHCLOCK_COUNTER_TSC;
        update.anchor = old.anchor + up_to_bits(36);
        update.period = (std::uint64_t{1} << 54U) + up_to_bits(56);
        update.min_period = update.period - up_to_bits(44);
        update.max_period = update.period + up_to_bits(44);
        update.time_ns = meshclock_time_at(&old, update.anchor) + up_to_bits(20) - up_to_bits(20);
        update.earliest_ns = update.time_ns - up_to_bits(24);
        update.latest_ns = update.time_ns + up_to_bits(24);
        update.slew_shift = static_cast<__u32>(random() % 34);
        update.fresh_cycles = up_to_bits(40);
        update.leap = static_cast<int>(random() % 3) - 1;
        update.leap_ns = update.leap == 0 ? 0 : update.time_ns + up_to_bits(60);
        meshclock_formula f{};
        meshclock_formula_next(&f, &old, &update, update.anchor);
        const std::uint64_t end = f.slew_cycles + f.shortcut.cycles;
        for (const std::uint64_t elapsed : {up_to_bits(57), up_to_bits(34), end - 1}) {
            const std::uint64_t counter = f.anchor + elapsed;
            meshclock_time quick{};
            meshclock_time exact{};
            if (meshclock_evaluate_shortcut(&f, counter, 0, &quick) != 0) {
                meshclock_evaluate(&f, counter, 0, &exact);
                const std::uint64_t below = exact.earliest_ns - quick.earliest_ns;
                const std::uint64_t above = quick.latest_ns - exact.latest_ns;
                const bool same = quick.time_ns == exact.time_ns && quick.status == exact.status &&
                                  below <= 1 && above <= 1;
                ++compared;
                wrong += same ? 0 : 1;
            }
        }
        f.leap = 0;
        old = f;
    }
    CHECK(compared > 20'000);
    CHECK(wrong == 0);
}

TEST_CASE("a counter that has been reset gives no time") {
    meshclock_page page{};
    page.ptp_index = -1;
    page.slots[0].status = MESHCLOCK_SYNCHRONIZED;
    page.slots[0].counter = MESHCLOCK_COUNTER_MONOTONIC_RAW;
    const meshclock_reader reader{&page, &page, page.boot_id, 0, {}, nullptr};
    meshclock_time now{};
    CHECK(meshclock_read_time(&reader, &now) == 0);
    page.slots[0].anchor = meshclock_monotonic_raw() + Duration{1h}.count();
    CHECK(meshclock_read_time(&reader, &now) == -ENODATA);
}

TEST_CASE("a counter that the reader does not know gives no time") {
    meshclock_page page{};
    page.ptp_index = -1;
    page.slots[0].status = MESHCLOCK_SYNCHRONIZED;
    page.slots[0].counter = MESHCLOCK_COUNTER_CNTVCT + 1;
    const meshclock_reader reader{&page, &page, page.boot_id, 0, {}, nullptr};
    meshclock_time now{};
    CHECK(meshclock_read_time(&reader, &now) == -ENODATA);
}

TEST_CASE("the copy on CLOCK_MONOTONIC_RAW has all of the bound, and little more") {
    // A counter of 25 MHz, read two cycles before the kernel's clock and one after it.
    const auto pair_at = [](std::uint64_t cycles) {
        return ClockPair{
            {cycles - 2}, from_unix_ns(static_cast<std::int64_t>(40 * cycles)), {cycles + 1}};
    };
    meshclock_update update = no_time(MESHCLOCK_COUNTER_CNTVCT, Block::cntvct);
    update.status = MESHCLOCK_SYNCHRONIZED;
    update.anchor = 2'000'000'000;
    update.time_ns = Duration{500'000h}.count();
    update.earliest_ns = update.time_ns - 5000;
    update.latest_ns = update.time_ns + 5000;
    update.period = update.nominal_period = 40ULL << MESHCLOCK_PERIOD_SHIFT;
    update.min_period = update.period - update.period / 100'000;
    update.max_period = update.period + update.period / 100'000;
    update.fresh_cycles = 25'000'000;
    const std::uint64_t now = update.anchor + 1000;
    const meshclock_update copy = on_monotonic_raw(update, pair_at(100), pair_at(now));
    REQUIRE(meshclock_update_valid(&copy) == 1);

    const meshclock_formula none{};
    meshclock_formula own{};
    meshclock_formula raw{};
    meshclock_formula_next(&own, &none, &update, now);
    meshclock_formula_next(&raw, &none, &copy, 40 * now);
    for (const std::uint64_t later : {now, now + 24'000'000, now + 250'000'000}) {
        const auto below = meshclock_uniform_earliest_at(&own, later) -
                           meshclock_uniform_earliest_at(&raw, 40 * later);
        const auto above = meshclock_uniform_latest_at(&raw, 40 * later) -
                           meshclock_uniform_latest_at(&own, later);
        CHECK(std::min(below, above) >= 0);
        CHECK(std::max(below, above) < 150);
        CHECK(meshclock_status_at(&raw, 40 * later) == meshclock_status_at(&own, later));
    }
}

TEST_CASE("a TAI read fails from the instant at which the offset is no longer known") {
    meshclock_formula f{};
    f.status = MESHCLOCK_SYNCHRONIZED;
    f.period = f.min_period = f.max_period = std::uint64_t{1} << MESHCLOCK_PERIOD_SHIFT;
    f.tai_offset = 37;
    f.tai_until_ns = 1000;
    meshclock_time now{};
    CHECK(meshclock_evaluate(&f, 999, 1, &now) == 0);
    CHECK(now.time_ns == 37'000'000'999);
    CHECK(meshclock_evaluate(&f, 1000, 1, &now) == -ENOTSUP);
}

}  // namespace
}  // namespace meshclock
