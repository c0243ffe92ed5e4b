// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/config_tree.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <stdexcept>

#include "config/config_file.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kMaxConfigSize = 1U << 20U;
constexpr std::size_t kMaxDropIns = 256;

/// `room` is what the size limit has left, for all the files together.
ConfigFile read_file(const std::string& path, std::string_view cure, std::size_t& room) {
    const Descriptor file{open(path.c_str(), O_RDONLY | O_CLOEXEC)};
    std::string text;
    std::array<char, 4096> buffer{};
    while (const ssize_t size = file ? read(file.get(), buffer.data(), buffer.size()) : -1) {
        if (size < 0) {
            throw std::invalid_argument(
                SystemError(errno, "read " + path, std::string{cure}).what());
        }
        text.append(buffer.data(), size);
        if (text.size() > room) {
            throw std::invalid_argument(path + ": over 1 MiB, too large for a configuration");
        }
    }
    room -= text.size();
    return parse_config(text, path);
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

std::vector<Assignment> read_config(const std::string& path) {
    std::size_t room = kMaxConfigSize;
    ConfigFile all = read_file(path, "check --config", room);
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
            ConfigFile drop_in = read_file(file, "let the agent read it, or remove it", room);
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
