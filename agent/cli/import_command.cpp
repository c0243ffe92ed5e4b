// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>
#include <glob.h>
#include <sys/stat.h>

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "base/text.hpp"
#include "cli/command.hpp"
#include "config/settings.hpp"
#include "daemon/services/leap_service.hpp"
#include "daemon/services/security.hpp"
#include "host/process/text_file.hpp"
#include "import/import.hpp"

namespace meshclock::cli {
namespace {

constexpr int kImportVersion = 1;

struct ImportOptions {
    std::string file;
    std::string kind;
    std::string root;
};

/// Only the file on the command line may be a pipe: an included one would be waited on for ever.
std::string read_configuration(const std::string& path, bool named_by_user) {
    struct stat file {};
    struct stat null {};
    // A link to /dev/null is how systemd turns a drop-in off.
    if (stat(path.c_str(), &file) == 0 && S_ISCHR(file.st_mode) && stat("/dev/null", &null) == 0 &&
        file.st_rdev == null.st_rdev) {
        return "";
    }
    using enum FileKind::From;
    return read_text(path,
                     {"a configuration", 1, named_by_user ? any_file_or_stdin : regular_file});
}

std::vector<std::string> matching(const std::string& pattern) {
    glob_t found{};
    std::vector<std::string> paths;
    if (glob(pattern.c_str(), 0, nullptr, &found) == 0) {
        paths.assign(found.gl_pathv, found.gl_pathv + found.gl_pathc);
    }
    globfree(&found);
    return paths;
}

/// What `meshclockd --check` does, without the services that would bring BPF into this program.
void check_named_files(const Settings& settings) {
    try_security_files(settings);
    check_leap_list(settings);
}

std::optional<import::Kind> kind_named(const std::string& name) {
    if (name.empty()) {
        return std::nullopt;
    }
    const auto* found = std::ranges::find(import::kKindNames, name);
    if (found == import::kKindNames.end()) {
        throw std::invalid_argument(
            fmt::format("--kind: \"{}\" is not one of chrony, ntp and timesyncd", printable(name)));
    }
    return static_cast<import::Kind>(found - import::kKindNames.begin());
}

/// `text` is printable, but for its line ends.
std::string json_string(std::string_view text) {
    std::string json = "\"";
    for (const char c : text) {
        json += c == '\n' ? "\\n" : c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
    }
    return json + '"';
}

void print_json(const import::Imported& imported) {
    std::string files;
    for (const std::string& file : imported.files) {
        files += (files.empty() ? "" : ", ") + json_string(file);
    }
    std::string remarks;
    for (const import::Remark& remark : imported.remarks) {
        remarks += fmt::format(
            R"({}{{"file": {}, "line": {}, "directive": {}, "outcome": "{}", "reason": {}}})",
            remarks.empty() ? "" : ", ", json_string(remark.file),
            remark.line != 0 ? std::to_string(remark.line) : "null",
            remark.line != 0 ? json_string(remark.directive) : "null",
            import::kOutcomeNames.at(static_cast<std::size_t>(remark.outcome)),
            json_string(remark.reason));
    }
    fmt::print(R"({{"version": {}, "kind": "{}", "files": [{}], "toml": {}, "remarks": [{}]}})"
               "\n",
               kImportVersion, import::kKindNames.at(static_cast<std::size_t>(imported.kind)),
               files, json_string(imported.toml), remarks);
}

int run_import(const CommonOptions& common, const ImportOptions& options) {
    const import::Files files{
        [&](const std::string& path) { return read_configuration(path, path == options.file); },
        matching, check_named_files, options.root};
    const import::Imported imported =
        import::import_configuration(options.file, kind_named(options.kind), files);
    if (common.json) {
        print_json(imported);
    } else {
        for (const import::Remark& remark : imported.remarks) {
            fmt::print(stderr, "{}\n", remark.text());
        }
        fmt::print("{}", imported.toml);
    }
    if (std::fflush(stdout) != 0) {
        throw std::runtime_error("cannot write the configuration; is the disk full?");
    }
    return 0;
}

}  // namespace

Command import_command() {
    auto options = std::make_shared<ImportOptions>();
    return {"import",
            "Turn another time daemon's configuration into one for meshclockd",
            {{"file", "A chrony.conf, ntp.conf or timesyncd.conf", &options->file},
             {"--kind", "chrony, ntp or timesyncd (default: from the file)", &options->kind},
             {"--root", "Look for included files under this folder", &options->root}},
            [options](const CommonOptions& common) { return run_import(common, *options); }};
}

}  // namespace meshclock::cli
