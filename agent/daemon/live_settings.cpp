// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/live_settings.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "config/settings_text.hpp"
#include "daemon/services/services.hpp"

namespace meshclock {
namespace {

/// Each word that is disabled and covers a source that `name` means.
std::vector<std::string> words_covering(const std::string& name, const NodeReport& node,
                                        const SourceEdits& edits) {
    std::vector<std::string> words;
    bool known = std::ranges::count(edits.disabled(), name) > 0;
    for (const SourceReport& source : node.sources) {
        if (!source.removed && names_source(name, source.name, source.address)) {
            known = true;
            std::ranges::copy_if(edits.disabled(), std::back_inserter(words),
                                 [&](const std::string& word) {
                                     return names_source(word, source.name, source.address);
                                 });
        }
    }
    if (!known) {
        throw std::invalid_argument(
            fmt::format("\"{}\" is not a source; `meshclock sources` lists them", name));
    }
    return words;
}

}  // namespace

LiveSettings::LiveSettings(CommandLine command_line)
    : command_line_(std::move(command_line)), files_(command_line_.settings()), current_(files_) {}

std::vector<std::string> LiveSettings::take_up(Settings files, SourceEdits edits) {
    Settings next = edits.applied_to(files);
    check_files(next);
    std::vector<std::string> changes = changes_between(current_, next);
    edited_ = !edits.disabled().empty() || !changes_between(files, next).empty();
    current_ = std::move(next);
    files_ = std::move(files);
    edits_ = std::move(edits);
    return changes;
}

std::vector<std::string> LiveSettings::reload() try {
    Reloaded next = reload_settings(files_, command_line_.settings(&files_));
    std::vector<std::string> changes = take_up(std::move(next.settings), edits_);
    awaiting_restart_.assign(next.awaiting_restart.begin(), next.awaiting_restart.end());
    reload_error_.clear();
    return changes;
} catch (const std::exception& error) {
    reload_error_ = error.what();
    throw;
}

std::vector<std::string> LiveSettings::edit(const ControlRequest& request, const NodeReport& node) {
    using enum ControlRequest::Verb;
    SourceEdits edits = edits_;
    const std::string& name = request.argument;
    std::vector<std::string> changes;
    if (request.verb == add) {
        edits.add(request.argument, files_);
    } else if (request.verb == remove) {
        edits.remove(name, files_);
    } else {
        std::vector<std::string> words = words_covering(name, node, edits);
        words.resize(request.verb == enable ? words.size() : 0);
        words.push_back(name);
        for (const std::string& word : words) {
            if (edits.set_disabled(word, request.verb == disable)) {
                changes.push_back((request.verb == disable ? "disabled " : "enabled ") + word);
            }
        }
    }
    std::ranges::move(take_up(files_, std::move(edits)), std::back_inserter(changes));
    return changes;
}

void LiveSettings::await_restart_for(const std::string& key) {
    if (std::ranges::count(awaiting_restart_, key) == 0) {
        awaiting_restart_.push_back(key);
    }
}

void LiveSettings::describe(AgentStatus& status) const {
    if (!reload_error_.empty()) {
        status.problems.push_back({"reload_failed", "configuration", Level::warning,
                                   "the last reload was refused: " + reload_error_,
                                   "correct that, and run `meshclock reload`"});
    }
    if (!awaiting_restart_.empty()) {
        status.problems.push_back(
            {"restart_needed", "configuration", Level::warning,
             fmt::format("a change to {} is not in force", fmt::join(awaiting_restart_, ", ")),
             "restart the agent"});
    }
    if (edited_) {
        status.problems.push_back(
            {"unsaved_changes", "configuration", Level::note,
             "`meshclock source` has made changes that end when the agent stops",
             "to keep them, put what `meshclock config` shows in a file"});
    }
}

}  // namespace meshclock
