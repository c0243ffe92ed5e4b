// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings in force: the files and the flags, as reloads and `meshclock source` have changed
// them.
#pragma once

#include "config/flags.hpp"
#include "config/source_edits.hpp"
#include "daemon/services/control_request.hpp"
#include "daemon/services/status_document.hpp"

namespace meshclock {

class LiveSettings {
public:
    explicit LiveSettings(CommandLine command_line);

    /// It is always the same object.
    Settings& current() { return current_; }

    /// These two return a line for each change. If they throw, the settings are as before.
    std::vector<std::string> reload();
    std::vector<std::string> edit(const ControlRequest& request, const NodeReport& node);

    /// The keys whose new values have not been taken up.
    [[nodiscard]] const std::vector<std::string>& awaiting_restart() const {
        return awaiting_restart_;
    }
    /// `listen` is such a key if the agent should now serve, and has no socket for that.
    void await_restart_for(const std::string& key);

    void describe(AgentStatus& status) const;

private:
    std::vector<std::string> take_up(Settings files, SourceEdits edits);

    CommandLine command_line_;
    Settings files_;
    SourceEdits edits_;
    Settings current_;
    bool edited_ = false;
    std::string reload_error_;
    std::vector<std::string> awaiting_restart_;
};

}  // namespace meshclock
