// SPDX-License-Identifier: MIT OR GPL-2.0
// Reading: the kind of a file, its includes, and the limits on both.
#include <fmt/format.h>

#include <algorithm>

#include "base/text.hpp"
#include "import/plan.hpp"

namespace meshclock::import {
namespace {

constexpr std::size_t kMaxDepth = 10;  // chrony's own limit.
constexpr std::size_t kMaxFiles = 256;
constexpr std::size_t kMaxBytes = 1 << 20;
constexpr std::size_t kMaxDirectives = 4096;

/// Unlike a file that cannot be read, this ends the import.
struct TooLarge : std::runtime_error {
    TooLarge(const std::string& path, std::size_t limit, std::string_view what)
        : runtime_error(fmt::format("{}: with its includes, over {} {}; import it in parts",
                                    printable(path), limit, what)) {}
};

std::string_view base_name(std::string_view path) {
    return path.substr(path.rfind('/') + 1);
}

std::string unread_words(const Rule& rule, const Directive& directive) {
    std::string words;
    for (std::size_t i = rule.values + 1; rule.values != 0 && i < directive.words.size(); ++i) {
        words += (words.empty() ? "" : " ") + directive.words[i];
    }
    return words;
}

/// By the directives that only one kind has, or else by the file's name.
Kind kind_of(const std::string& path, std::string_view text) {
    const std::vector<Directive> directives = split_directives(path, text);
    int chrony = 0;
    int ntp = 0;
    for (const Directive& directive : directives) {
        if (directive.name() == "[time]") {
            return Kind::timesyncd;
        }
        chrony += find_rule(chrony_rules(), directive.name()) != nullptr ? 1 : 0;
        ntp += find_rule(ntp_rules(), directive.name()) != nullptr ? 1 : 0;
    }
    if (chrony != ntp) {
        return chrony > ntp ? Kind::chrony : Kind::ntp;
    }
    const std::string name = lower_case(std::string{base_name(path)});
    if (directives.empty() && name.find("timesync") != std::string::npos) {
        return Kind::timesyncd;  // Its drop-ins may hold it all.
    }
    if (chrony == 0) {
        throw std::runtime_error(fmt::format(
            "{}: this is no chrony.conf, ntp.conf or timesyncd.conf, as it has none of their "
            "directives; name one of those",
            printable(path)));
    }
    // Lines that both know mean the same to both, but only ntpd serves without being told to.
    return name.starts_with("ntp") ? Kind::ntp : Kind::chrony;
}

}  // namespace

const Rule* find_rule(std::span<const Rule> rules, std::string_view name) {
    const auto found =
        std::ranges::find_if(rules, [name](const Rule& rule) { return among(name, rule.names); });
    return found != rules.end() ? &*found : nullptr;
}

std::string Plan::read(const std::string& path) {
    if (result_.files.size() == kMaxFiles) {
        throw TooLarge(result_.files.front(), kMaxFiles, "files");
    }
    std::string text = files.read(path);
    result_.files.push_back(printable(path));
    if ((bytes_ += text.size()) > kMaxBytes) {
        throw TooLarge(result_.files.front(), kMaxBytes, "bytes");
    }
    return text;
}

void Plan::count(Directive& directive) {
    if ((directive.order = ++directives_) > kMaxDirectives) {
        throw TooLarge(result_.files.front(), kMaxDirectives, "directives");
    }
}

void Plan::follow(std::span<const Rule> rules, const std::string& path, std::string_view text) {
    rules_ = rules;
    open_files_.push_back(path);
    for (Directive& directive : split_directives(path, text)) {
        count(directive);
        const Rule* rule = find_rule(rules, directive.name());
        if (rule == nullptr || directive.name() == "crypto") {
            directive.text = directive.name();  // The rest may be a secret.
        }
        if (rule == nullptr) {
            draft.remark(directive, Outcome::dropped, "it is not a known directive");
        } else if (rule->carry == nullptr) {
            draft.remark(directive, rule->outcome, rule->reason);
        } else if (draft.attempt(directive, [&] { rule->carry(*this, directive); })) {
            remark_on_lost(draft, directive, unread_words(*rule, directive));
        }
    }
    open_files_.pop_back();
}

std::optional<std::string> Plan::read_included(const Directive& directive,
                                               const std::string& path) {
    try {
        if (open_files_.size() == kMaxDepth) {
            throw std::runtime_error(fmt::format("includes are nested over {} deep", kMaxDepth));
        }
        return read(path);
    } catch (const TooLarge&) {
        throw;
    } catch (const std::runtime_error& error) {
        draft.remark(directive, Outcome::dropped, error.what());
        serve_nobody(directive, "what was not read may deny some clients");
        return std::nullopt;
    }
}

void Plan::include(const Directive& directive, const std::string& path) {
    if (std::ranges::find(open_files_, path) != open_files_.end()) {
        draft.remark(directive, Outcome::dropped, path + " includes itself");
    } else if (const auto text = read_included(directive, path)) {
        follow(rules_, path, *text);
    }
}

std::string Plan::locate(const Directive& directive, const std::string& path) const {
    return path.starts_with('/') ? files.root + path
                                 : directive.file.substr(0, directive.file.rfind('/') + 1) + path;
}

std::vector<std::string> Plan::files_in(const std::vector<std::string>& folders,
                                        std::string_view suffix) const {
    std::map<std::string, std::string> by_name;
    for (const std::string& folder : folders) {
        for (const std::string& path : files.match(fmt::format("{}/*{}", folder, suffix))) {
            by_name.emplace(base_name(path), path);
        }
    }
    std::vector<std::string> paths;
    for (auto& [name, path] : by_name) {
        paths.push_back(std::move(path));
    }
    return paths;
}

Imported import_configuration(const std::string& path, std::optional<Kind> kind,
                              const Files& files) {
    Imported result;
    Plan plan{files, result};
    plan.whole_file = {.file = path, .order = kMaxDirectives + 1};
    const std::string text = plan.read(path);
    result.kind = kind ? *kind : kind_of(path, text);
    constexpr std::array kImporters{import_chrony, import_ntp, import_timesyncd};
    kImporters.at(static_cast<std::size_t>(result.kind))(plan, path, text);
    plan.finish();
    return result;
}

}  // namespace meshclock::import
