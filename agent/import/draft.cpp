// SPDX-License-Identifier: MIT OR GPL-2.0
#include "import/draft.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.hpp"
#include "config/config_file.hpp"

namespace meshclock::import {
namespace {

constexpr std::size_t kLongestQuote = 200;
// Well within the agent's limit on a file, with the most settings that it takes.
constexpr std::size_t kMaxCommentBytes = 64 << 10;
constexpr std::string_view kDraftName = "draft";

/// In the order of each key's first entry.
std::string render(const std::vector<Draft::Entry>& entries) {
    std::string toml = "version = 1\n";
    std::vector<std::string_view> done;
    for (const auto& [key, first] : entries) {
        if (std::ranges::find(done, key) != done.end()) {
            continue;
        }
        done.push_back(key);
        std::string items;
        std::string_view last;
        for (const auto& [other, value] : entries) {
            if (other == key) {
                items += "    " + value + ",\n";
                last = value;
            }
        }
        const Setting* setting = find_setting(key);
        toml += setting != nullptr && setting->is_list() ? fmt::format("{} = [\n{}]\n", key, items)
                                                         : fmt::format("{} = {}\n", key, last);
    }
    return toml;
}

/// The agent's messages start with a place in the draft, which would mean nothing to the user.
std::string_view without_place(std::string_view message) {
    if (message.starts_with(kDraftName)) {
        message.remove_prefix(std::min(message.find(' ') + 1, message.size()));
    }
    return message;
}

std::string shortened(std::string_view text) {
    return printable(text.substr(0, kLongestQuote)) + (text.size() > kLongestQuote ? "..." : "");
}

}  // namespace

std::string toml_string(std::string_view text) {
    if (printable(text) != text) {
        throw Unusable("it holds a control character, or is not UTF-8");
    }
    std::string result = "\"";
    for (const char c : text) {
        result += c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
    }
    return result + '"';
}

std::string toml_number(double value) {
    return fmt::format("{:.12g}", value);
}

std::string Remark::text() const {
    const auto verdict = kOutcomeNames.at(static_cast<std::size_t>(outcome));
    return line == 0 ? fmt::format("{}: {}", file, reason)
                     : fmt::format("{}:{}: {}: {}: {}", file, line, directive, verdict, reason);
}

void Draft::check(const std::string& toml) const {
    try {
        files_.check(make_settings(parse_config(toml, std::string{kDraftName}).assignments));
    } catch (const std::exception& error) {
        throw Unusable(std::string{without_place(error.what())});
    }
}

void Draft::put(const std::vector<Entry>& entries) {
    std::vector<Entry> all = entries_;
    for (const Entry& entry : entries) {
        if (const Setting* setting = find_setting(entry.first); setting && !setting->is_list()) {
            std::erase_if(all, [&](const Entry& old) { return old.first == entry.first; });
        }
        all.push_back(entry);
    }
    check(render(all));
    entries_ = std::move(all);
}

bool Draft::has(std::string_view key) const {
    return std::ranges::find(entries_, key, &Entry::first) != entries_.end();
}

void Draft::remark(const Directive& directive, Outcome outcome, std::string_view reason) {
    std::string text = directive.text;
    std::ranges::replace(text, '\t', ' ');
    remarks_.emplace_back(directive.order, Remark{printable(directive.file), directive.line,
                                                  shortened(text), outcome, printable(reason)});
}

bool Draft::attempt(const Directive& directive, const std::function<void()>& step) {
    try {
        step();
        return true;
    } catch (const Unusable& error) {
        remark(directive, Outcome::dropped, error.what());
        return false;
    }
}

void Draft::finish(Imported& imported) {
    std::ranges::stable_sort(remarks_, {}, &decltype(remarks_)::value_type::first);
    std::string comments;
    for (auto& [order, remark] : remarks_) {
        if (remark.outcome != Outcome::needless) {
            comments += "# " + remark.text() + "\n";
        }
        imported.remarks.push_back(std::move(remark));
    }
    const std::string settings = render(entries_);
    imported.toml = fmt::format("# Imported from {}.\n{}{}{}", shortened(imported.files.front()),
                                settings, comments.empty() ? "" : "\n", comments);
    try {
        if (comments.size() <= kMaxCommentBytes) {
            check(imported.toml);
            return;
        }
    } catch (const Unusable&) {
        // The comments count towards the agent's limits too.
    }
    imported.toml = settings + "# What was not carried over is too much to list here\n";
}

}  // namespace meshclock::import
