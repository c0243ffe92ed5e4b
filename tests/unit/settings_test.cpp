// SPDX-License-Identifier: MIT OR GPL-2.0
// What an operator writes to the agent, and the text that is shown back.
#include "base/text.hpp"
#include "base/toml_keys.hpp"
#include "catch.hpp"
#include "cli/table.hpp"
#include "config/config_file.hpp"
#include "config/flags.hpp"

namespace meshclock {
namespace {

Settings from_config(std::string_view text) {
    return make_settings(parse_config(text, "f").assignments);
}

Settings from_flags(std::vector<std::string> flags) {
    return parse_flags(std::move(flags)).settings();
}

TEST_CASE("by default the agent contacts nobody, serves nobody and steers nothing") {
    const Settings settings = from_flags({});
    CHECK(settings.servers.empty());
    CHECK(settings.peers.empty());
    CHECK(settings.node.allow.empty());
    CHECK_FALSE(settings.listen);
    CHECK_FALSE(settings.steer);
}

TEST_CASE("every key reaches its setting") {
    const Settings settings = from_config(R"(
        version = 1
        servers = ["a.example", "192.0.2.1:4"]
        peers = ["[2001:db8::1]:5"]
        allow = ["192.0.2.0/24"]
        listen = "[::]:6"
        reference = false
        reference_error = 1e-3
        poll = 0.015625
        max_drift_ppm = 2
        estimator = "tsc-ntp"
        steer = true
        step = "never"
        step_threshold = 0.001
        step_window = 7
        counter = "tsc"
        timestamps = "user"
        module = "required"
        run_dir = "r"
        state_dir = "s"
        stamp_log = "l"
        stamp_log_bytes = 2048
        stamp_log_old_files = 0
    )");
    CHECK(settings.servers.at(1).target.port == 4);
    CHECK(settings.peers.at(0).target.host == "2001:db8::1");
    CHECK(settings.node.allow.at(0).contains(Address::v4(0xc0000263)));
    CHECK(settings.listen == Endpoint{Address{}, 6});
    CHECK(settings.node.reference_error == 1ms);
    CHECK(settings.node.poll == kMinPoll);
    CHECK(settings.node.max_drift == Approx(2e-6));
    CHECK(settings.node.estimator == EstimatorKind::tsc_ntp);
    CHECK(settings.steer);
    CHECK(settings.servo.step == StepPolicy::never);
    CHECK(settings.servo.step_threshold == 1ms);
    CHECK(settings.servo.step_window == 7s);
    CHECK(settings.counter == MESHCLOCK_COUNTER_TSC);
    CHECK(settings.timestamps == StampSource::user);
    CHECK(settings.module == ModuleUse::required);
    CHECK(settings.run_dir + settings.state_dir + settings.stamp_log == "rsl");
    CHECK(settings.stamp_log_limits.max_bytes == 2048);
    CHECK(settings.stamp_log_limits.old_files == 0);
}

TEST_CASE("a bad configuration is refused with its line and the cause") {
    const std::pair<const char*, const char*> cases[] = {
        {"\nserver = []", R"(f:2: unknown key "server"; did you mean "servers"?)"},
        {"[daemon]\npoll = 1",
         R"(f:1: unknown key "daemon"; the keys are version, include, servers)"},
        {"sevrers = []", R"(f:1: unknown key "sevrers"; did you mean "servers"?)"},
        {"Max-Drift = 1", R"(f:1: unknown key "Max-Drift"; did you mean "max_drift_ppm"?)"},
        {"pools = [{adress = 'a'}]",
         R"(f:1: pools: unknown key "adress"; did you mean "address"?)"},
        {"servers = [{nts = true}]", R"(f:1: servers: "address" is missing)"},
        {"servers = [{address = 'a', key = 0}]", "f:1: servers: key: 0 is out of range"},
        {"servers = [{address = 'a', key = 1, nts = true}]", R"(f:1: servers: "a" has both)"},
        {"peers = [{address = 'a'}]", "f:1: peers: wrong type; give a string"},
        {"servers = 'a'", "f:1: servers: wrong type; give a list"},
        {"servers = [\n'a',\n5]", "f:3: servers: wrong type; give a string"},
        {"peers = ['a']\nservers = ['a:123']", R"(f:2: servers: "a:123" is already a source)"},
        {"steer = 'yes'", "f:1: steer: wrong type; give true or false"},
        {"poll = nan", "f:1: poll: nan is out of range; give 0.015625 to 4096 seconds"},
        {"poll = 1\npoll = 2", "f:2: not valid TOML"},
        {"step = 'once'", R"(f:1: step: "once" is not one of startup, never, always)"},
        {"listen = 'localhost'", R"(f:1: listen: "localhost" is a name)"},
        {R"(run_dir = "a\u0000b")", "f:1: run_dir: it holds a NUL"},
        {"stamp_log_old_files = 1.5", "f:1: stamp_log_old_files: 1.5 is not a whole number"},
        {"future = 1\nversion = 2", "f:2: version: this meshclockd reads only version = 1"},
        {"steer = true\nreference = true", "f:2: reference and f:1: steer: a reference takes"},
        {"poll = 1\n# Z\xfcrich", "f:2: this holds a control character, or is not UTF-8"},
        {"\xff\xfep", "f:1: this is UTF-16"},
    };
    for (const auto& bad : cases) {
        const std::string error = error_of([&bad] { from_config(bad.first); });
        CAPTURE(error, bad.second);
        CHECK(error.starts_with(bad.second));
    }
}

TEST_CASE("more sources than the limit are refused, and a pool counts as its members") {
    std::string pools = "pools = [";
    for (int i = 0; i < 16; ++i) {
        pools += "{address = 'p" + std::to_string(i) + "', sources = 16},";
    }
    CHECK(from_config(pools + "]").pools.size() == 16);
    CHECK(error_of([&] { from_config(pools + "]\nservers = ['a']"); }) ==
          "f:2: servers: too many sources; give at most 256 servers and peers");
}

TEST_CASE("a reload keeps the running value of a key that needs a restart, and names the key") {
    const Settings running = from_config("poll = 1\nrun_dir = 'a'\nstate_dir = 's'");
    const Reloaded next =
        reload_settings(running, from_config("state_dir = 's'\npoll = 2\nrun_dir = 'b'"));
    CHECK(next.settings.node.poll == 2s);
    CHECK(next.settings.run_dir == "a");
    CHECK(next.awaiting_restart == std::vector<std::string_view>{"run_dir"});
}

TEST_CASE("a key of any depth is refused without a crash") {
    std::string key;
    for (int depth = GENERATE(16'384, 400'000); depth > 0; --depth) {
        key += "a.";
    }
    CHECK(error_of([&key] { from_config(key + "a = 1"); }).starts_with("f:1: "));
}

TEST_CASE("only the dots in a key are limited, whatever strings come before it") {
    const std::string before =
        GENERATE(as<std::string>{}, R"(a = "\"#")", R"(a = '\')", R"(a = """"x"""")",
                 "a = '''x'''''", R"(a = "" # ")", R"(a = """\"""")");
    const std::string dots(20'000, '.');
    CHECK_FALSE(find_overlong_key(before + "\nb = ['" + dots + "', 1.5] # " + dots, "f"));
    std::string key = "b";
    for (int i = 0; i < 20; ++i) {
        key += i % 2 == 0 ? R"( . "=")" : ".b";
    }
    CHECK(
        find_overlong_key(before + "\n[" + key + "]", "f").value_or("").starts_with("f:2: a key"));
}

TEST_CASE("a bad flag is refused by name") {
    const std::pair<std::vector<std::string>, const char*> cases[] = {
        {{"--reference", "--steer"}, "--reference and --steer: a reference takes"},
        {{"--poll", "1s"}, R"(--poll: "1s" is not a number)"},
        {{"--poll"}, "--poll needs a value"},
        {{"--steer=yes"}, R"(--steer: "yes" is not true or false)"},
        {{"--steer", "--stear"}, R"("--stear" is not a flag)"},
        {{"--s", "a"}, R"("--s" is not a flag)"},
        {{"a.example"}, R"("a.example" is not a flag)"},
        {{"--config", "/"}, "cannot read /: Is a directory"},
        {{"--config", "/dev/zero"}, "/dev/zero: over 1 MiB"},
    };
    for (const auto& bad : cases) {
        const std::string error = error_of([&bad] { from_flags(bad.first); });
        CAPTURE(error, bad.second);
        CHECK(error.starts_with(bad.second));
    }
}

TEST_CASE("flags may be repeated, and a switch may be turned off") {
    const Settings settings = from_flags({"--peer", "a", "--steer", "--peer=b", "--steer=false"});
    CHECK(settings.peers.size() == 2);
    CHECK_FALSE(settings.steer);
}

TEST_CASE("untrusted text cannot control a terminal or forge a line") {
    CHECK(printable("Zürich 東京 \U0001f552") == "Zürich 東京 \U0001f552");
    CHECK(printable("a\n\x1b[2J") == R"(a\x0a\x1b[2J)");
    CHECK(printable("\xc2\x9b") == R"(\xc2\x9b)");
    CHECK(printable("\xc0\xaf \xed\xa0\x80 \xe2\x80") == R"(\xc0\xaf \xed\xa0\x80 \xe2\x80)");
}

TEST_CASE("a table aligns by characters and not by bytes") {
    cli::Table table{{{"Name"}, {"N", cli::Align::right}}};
    table.add_row({"Zürich", "10"});
    table.add_row({"a\t"});
    CHECK(table.text() == "Name     N\nZürich  10\na\\x09\n");
}

TEST_CASE("quantities are shown with three digits and a unit") {
    CHECK(format_duration(999.4e-9) == "999 ns");
    CHECK(format_duration(999.6e-9) == "1.00 us");
    CHECK(format_offset(0.01234) == "+12.3 ms");
    CHECK(format_offset(-4096) == "-4096 s");
    CHECK(cli::format_time(from_unix_ns(-1)) == "1969-12-31 23:59:59.999999999 UTC");
}

}  // namespace
}  // namespace meshclock
