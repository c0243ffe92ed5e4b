// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/config_tree.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <ctime>
#include <filesystem>
#include <stdexcept>

#include "config/config_file.hpp"
#include "host/process/input_file.hpp"

namespace meshclock {
namespace {

namespace fs = std::filesystem;

constexpr FileKind kMainFile{"a configuration", 1, FileKind::From::any_file, "check --config"};
constexpr FileKind kDropIn{kMainFile.noun, kMainFile.mebibytes, FileKind::From::regular_file,
                           "let the agent read it, or remove it"};
constexpr std::size_t kMaxDropIns = 256;

struct FileText {
    std::string text;
    Duration age;  ///< Since it was last changed.

    [[nodiscard]] bool is_blank() const {
        return text.find_first_not_of(" \t\r\n") == std::string::npos;
    }
};

/// `held` counts the bytes of all the files, which share the limit.
FileText read_file(const std::string& path, const FileKind& kind, std::size_t& held) try {
    InputFile file{path, kind};
    std::string text = file.read_all(held);
    held += text.size();
    const double age = std::difftime(std::time(nullptr), file.status().st_mtime);
    return {std::move(text), from_seconds(std::clamp(age, 0.0, to_seconds(24h)))};
} catch (const std::runtime_error& error) {
    throw std::invalid_argument(error.what());
}

/// Whether any setting in force has an origin that passes the test.
template <typename Test>
bool has_origin(const Settings* running, Test test) {
    return running != nullptr &&
           std::ranges::any_of(running->assignments, test, &Assignment::origin);
}

ConfigFile read_main_file(const std::string& path, const Settings* running, std::size_t& held) {
    const FileText file = read_file(path, kMainFile, held);
    const auto is_a_file = [](const std::string& origin) { return !origin.starts_with("--"); };
    if (file.is_blank() && has_origin(running, is_a_file)) {
        throw UnfinishedFile(path +
                             ": is empty, as a file is halfway through being written; to run with "
                             "no settings, write `version = 1` in it");
    }
    return parse_config(file.text, path);
}

/// A DHCP hook may empty its drop-in on purpose, so one that stays empty is taken at its word.
ConfigFile read_drop_in(const std::string& path, const Settings* running, std::size_t& held) {
    const FileText file = read_file(path, kDropIn, held);
    const auto is_this = [&](const std::string& origin) { return origin.starts_with(path + ':'); };
    if (file.is_blank() && file.age < kLongestRewrite && has_origin(running, is_this)) {
        throw UnfinishedFile(fmt::format(
            "{}: has just become empty, as a file is halfway through being written; it is read "
            "again after {} s, and then counts even if it is still empty",
            path, kLongestRewrite.count()));
    }
    return parse_config(file.text, path);
}

/// A folder's *.toml by name, or one file. What is absent is empty: DHCP may not have run yet.
std::vector<fs::path> files_in(const fs::path& path, const std::string& origin) {
    std::error_code error;
    if (fs::is_regular_file(path, error)) {
        return {path};
    }
    std::vector<fs::path> files;
    for (fs::directory_iterator entry{path, error}; !error && entry != end(entry);
         entry.increment(error)) {
        const std::string name = entry->path().filename();
        std::error_code vanished;
        if (name.ends_with(".toml") && !name.starts_with('.') && entry->is_regular_file(vanished)) {
            files.push_back(entry->path());
        }
    }
    if (error && error != std::errc::no_such_file_or_directory) {
        throw std::invalid_argument(fmt::format("{}: cannot list {}: {}; check the path", origin,
                                                path.string(), error.message()));
    }
    std::ranges::sort(files);
    return files;
}

}  // namespace

std::vector<Assignment> read_config(const std::string& path, const Settings* running) {
    std::size_t held = 0;
    ConfigFile all = read_main_file(path, running, held);
    std::size_t count = 0;
    for (const auto& [included, origin] : all.includes) {
        for (const fs::path& file : files_in(fs::path{path}.parent_path() / included, origin)) {
            if (std::error_code error; fs::equivalent(file, path, error)) {
                continue;
            }
            if (++count > kMaxDropIns) {
                throw std::invalid_argument(
                    fmt::format("{}: over {} drop-ins; merge some", origin, kMaxDropIns));
            }
            ConfigFile drop_in = read_drop_in(file, running, held);
            if (!drop_in.includes.empty()) {
                throw std::invalid_argument(fmt::format("{}: only {} may include others; move this",
                                                        drop_in.includes.front().origin, path));
            }
            for (Assignment& assignment : drop_in.assignments) {
                all.assignments.emplace_back(std::move(assignment)).drop_in = true;
            }
        }
    }
    return std::move(all.assignments);
}

}  // namespace meshclock
