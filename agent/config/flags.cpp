// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/flags.hpp"

#include <fmt/format.h>
#include <getopt.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>
#include <utility>

#include "config/config_tree.hpp"

namespace meshclock {
namespace {

struct Flag {
    const char* name;
    std::string_view key;       ///< Of the setting that it overrides, if any.
    std::string_view argument;  ///< Empty for a switch.
    std::string_view help;
};

constexpr Flag kFlags[] = {
    {"config", "", "FILE", "Read this TOML file; flags override it"},
    {"server", "servers", "HOST[:PORT]", "Take time from this NTP server; may be repeated"},
    {"pool", "pools", "HOST[:PORT]", "Take time from four of this name's servers; may be repeated"},
    {"peer", "peers", "HOST[:PORT]", "A neighbour in the mesh; may be repeated"},
    {"anchor", "anchors", "HOST[:PORT]", "One of the anchors of fleet time; give all of them"},
    {"listen", "listen", "ADDR[:PORT]", "Serve here (default: [::]:123, given --peer or --allow)"},
    {"allow", "allow", "CIDR", "Serve these clients; may be repeated"},
    {"reference", "reference", "", "Make this host's system clock the mesh's time"},
    {"poll", "poll", "SECONDS", "Poll at this interval (default: it adapts)"},
    {"steer", "steer", "", "Make the system clock follow"},
    {"counter", "counter", "COUNTER", "auto, tsc, cntvct or monotonic-raw"},
    {"timestamps", "timestamps", "SOURCE", "auto, hardware, bpf, socket or user"},
    {"run-dir", "run_dir", "DIR", "Publish the clock here (default: /run/meshclock)"},
    {"state-dir", "state_dir", "DIR", "Keep files here (default: /var/lib/meshclock)"},
    {"user", "user", "NAME", "Become this user once started"},
    {"seccomp", "seccomp", "MODE", "off, on or strict: filter system calls once started"},
    {"check", "", "", "Check the configuration, and exit"},
    {"print-config", "", "", "Print the settings that the file and the flags come to, and exit"},
    {"version", "", "", "Show the version"},
    {"help", "", "", "Show this"},
};

struct GivenFlag {
    const Flag& flag;
    std::string value;

    [[nodiscard]] bool is(std::string_view name) const { return name == flag.name; }
};

std::string usage() {
    std::string text = "Usage: meshclockd [FLAG]...\nKeeps time with NTP servers and peers.\n\n";
    for (const Flag& flag : kFlags) {
        text += fmt::format("  {:<22}{}\n", fmt::format("--{} {}", flag.name, flag.argument),
                            flag.help);
    }
    return text;
}

std::vector<GivenFlag> split_flags(std::vector<std::string>& arguments) {
    std::vector<option> options;
    for (const Flag& flag : kFlags) {
        // Distinct values, or getopt_long() would not see that an abbreviation is ambiguous.
        options.push_back({flag.name, flag.argument.empty() ? optional_argument : required_argument,
                           nullptr, static_cast<int>(options.size())});
    }
    options.push_back({});
    std::string program = "meshclockd";
    std::vector<char*> argv{program.data()};
    for (std::string& argument : arguments) {
        argv.push_back(argument.data());
    }
    const int argc = static_cast<int>(argv.size());
    argv.push_back(nullptr);

    std::vector<GivenFlag> given;
    optind = 0;
    for (int at = 1; at < argc; at = optind) {
        const int index = getopt_long(argc, argv.data(), "+:h", options.data(), nullptr);
        if (index == ':') {
            throw std::invalid_argument(fmt::format("{} needs a value; see --help", argv[at]));
        }
        if (index == '?' || index < 0) {
            throw std::invalid_argument(fmt::format("\"{}\" is not a flag; see --help", argv[at]));
        }
        const Flag& flag = index == 'h' ? *std::rbegin(kFlags) : kFlags[index];
        given.push_back({flag, optarg != nullptr ? optarg : "true"});
    }
    return given;
}

Assignment assignment_of(const GivenFlag& given) {
    const Setting* setting = find_setting(given.flag.key);
    const std::string origin = std::string{"--"} + given.flag.name;
    const std::string_view text = given.value;
    SettingValue value{.type = setting->is_list() ? SettingType::text : setting->type};
    if (value.type == SettingType::truth) {
        value.truth = text == "true";
        if (!value.truth && text != "false") {
            throw std::invalid_argument(
                fmt::format("{}: \"{}\" is not true or false", origin, text));
        }
    } else if (value.type == SettingType::number) {
        const auto [end, error] = std::from_chars(text.begin(), text.end(), value.number);
        if (error != std::errc{} || end != text.end()) {
            throw std::invalid_argument(
                fmt::format("{}: \"{}\" is not a number; write one such as 0.25", origin, text));
        }
    } else {
        value.text = text;
    }
    return {setting, value, origin};
}

}  // namespace

Settings CommandLine::settings(const Settings* running) const {
    std::vector<Assignment> all =
        config ? read_config(*config, running) : std::vector<Assignment>{};
    std::erase_if(all, [this](const Assignment& given) {
        return given.setting->is_list() &&
               std::ranges::find(overrides, given.setting, &Assignment::setting) != overrides.end();
    });
    all.insert(all.end(), overrides.begin(), overrides.end());
    return make_settings(std::move(all));
}

CommandLine parse_flags(std::vector<std::string> arguments) {
    CommandLine line;
    for (const GivenFlag& given : split_flags(arguments)) {
        if (given.is("help") || given.is("version")) {
            line.text = given.is("help") ? usage() : "meshclockd " MESHCLOCK_VERSION "\n";
            break;
        }
        if (given.is("check")) {
            line.check = true;
        } else if (given.is("print-config")) {
            line.print = true;
        } else if (!given.is("config")) {
            line.overrides.push_back(assignment_of(given));
        } else if (std::exchange(line.config, given.value)) {
            throw std::invalid_argument("--config is given twice; name one file");
        }
    }
    return line;
}

}  // namespace meshclock
