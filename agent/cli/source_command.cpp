// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock source: changes the running agent's sources.
#include <fmt/format.h>

#include <memory>

#include "base/text.hpp"
#include "cli/agent_control.hpp"
#include "import/draft.hpp"

namespace meshclock::cli {
namespace {

using Verb = ControlRequest::Verb;

struct SourceArguments {
    std::string action;
    std::string name;
    bool pool = false;
    bool peer = false;
    bool nts = false;
    bool prefer = false;
    bool noselect = false;
    std::optional<double> key;
    std::optional<double> min_poll;
    std::optional<double> max_poll;
};

/// In TOML, each after a comma.
std::string own_settings(const SourceArguments& given) {
    std::string fields;
    for (const auto& [key, on] :
         {std::pair{"nts", given.nts}, {"prefer", given.prefer}, {"noselect", given.noselect}}) {
        fields += on ? fmt::format(", {} = true", key) : "";
    }
    for (const auto& [key, number] : {std::pair{"key", given.key},
                                      {"min_poll", given.min_poll},
                                      {"max_poll", given.max_poll}}) {
        fields += number ? fmt::format(", {} = {}", key, *number) : "";
    }
    return fields;
}

int change_source(const CommonOptions& common, const SourceArguments& given) {
    const auto* verb = std::ranges::find(ControlRequest::kVerbs, given.action);
    ControlRequest request{static_cast<Verb>(verb - ControlRequest::kVerbs), given.name};
    const std::string fields = own_settings(given);
    const auto refuse = [](std::string_view why) {
        fmt::print(stderr, "meshclock: {}\n", printable(why));
        return 2;
    };
    if (request.verb > Verb::disable) {
        return refuse("\"" + given.action + "\" is not add, remove, enable or disable");
    }
    if (printable(given.name) != given.name) {
        return refuse("the name holds a control character, or is not UTF-8");
    }
    if (request.verb != Verb::add && (given.pool || given.peer || !fields.empty())) {
        return refuse("only `source add` takes these flags");
    }
    if (given.peer && (given.pool || !fields.empty())) {
        return refuse("a peer has no settings of its own; give --peer alone");
    }
    if (request.verb == Verb::add) {
        const std::string address = import::toml_string(given.name);
        request.argument =
            fmt::format("{} = [{}]",
                        given.peer   ? "peers"
                        : given.pool ? "pools"
                                     : "servers",
                        fields.empty() ? address : "{ address = " + address + fields + " }");
    }
    return control_agent(common, request);
}

}  // namespace

Command source_command() {
    auto given = std::make_shared<SourceArguments>();
    return {"source",
            "Add, remove, enable or disable a source until the agent stops",
            {{"action", "add, remove, enable or disable", &given->action},
             {"name", "HOST[:PORT], or a name that `meshclock sources` shows", &given->name},
             {"--pool", "Add it as a pool", &given->pool},
             {"--peer", "Add it as a peer", &given->peer},
             {"--nts", "Authenticate it with NTS", &given->nts},
             {"--key", "Authenticate it with this key of the key file", &given->key},
             {"--prefer", "Take the time from it while it is believed", &given->prefer},
             {"--noselect", "Only watch it", &given->noselect},
             {"--min-poll", "The shortest poll interval, in seconds", &given->min_poll},
             {"--max-poll", "The longest poll interval, in seconds", &given->max_poll}},
            [given](const CommonOptions& common) { return change_source(common, *given); }};
}

}  // namespace meshclock::cli
