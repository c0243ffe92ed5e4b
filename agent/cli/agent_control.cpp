// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_control.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "cli/published_clock.hpp"
#include "client/mapping.hpp"
#include "host/net/local_socket.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;
using Verb = ControlRequest::Verb;

constexpr int kNeedsRestart = 3;

Json answer_to(const CommonOptions& options, const ControlRequest& request) try {
    const std::string run_dir = run_dir_of(options);
    // If it cannot be opened, the agent refuses the request and says why.
    const Descriptor page{
        open((run_dir + "/" MESHCLOCK_PAGE_FILE).c_str(), O_WRONLY | O_NONBLOCK | O_CLOEXEC)};
    Json answer =
        Json::parse(read_document(run_dir, kControlSocket, request.text(), page), nullptr, false);
    if (!answer.is_object() || answer["version"] != 1) {
        throw std::runtime_error(
            "the agent's answer is cut short, or of another version; see its log");
    }
    return answer;
} catch (const std::runtime_error& error) {
    return {{"version", 1},
            {"error", error.what()},
            {"changed", false},
            {"changes", Json::array()},
            {"awaiting_restart", Json::array()}};
}

void print_changes(const Json& answer, Verb verb) {
    for (const Json& change : answer.at("changes")) {
        fmt::print("{}\n", printable(change.get<std::string>()));
    }
    for (const Json& key : answer.at("awaiting_restart")) {
        fmt::print("{}: restart the agent to apply the change\n",
                   printable(key.get<std::string>()));
    }
    if (answer.at("changed") == false && answer.at("awaiting_restart").empty()) {
        fmt::print("{}\n", verb == Verb::reload ? "Reloaded. No setting has changed."
                                                : "Nothing has changed.");
    } else if (answer.at("changed") == true && verb != Verb::reload) {
        fmt::print("This lasts until the agent stops.\n");
    }
}

}  // namespace

int control_agent(const CommonOptions& options, const ControlRequest& request) {
    Json answer = answer_to(options, request);
    const bool refused = !answer.at("error").is_null();
    if (request.verb != Verb::config) {
        answer.erase("config");
    }
    if (options.json) {
        fmt::print("{}\n", answer.dump(2, ' ', false, Json::error_handler_t::replace));
    } else if (refused) {
        throw std::runtime_error(printable(answer["error"].get<std::string>()));
    } else if (request.verb == Verb::config) {
        fmt::print("{}", answer.value("config", ""));
    } else {
        print_changes(answer, request.verb);
    }
    return refused ? 1 : answer.at("awaiting_restart").empty() ? 0 : kNeedsRestart;
}

}  // namespace meshclock::cli
