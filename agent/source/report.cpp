// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/report.hpp"

namespace meshclock {

std::string_view name_of(Authentication authentication) {
    switch (authentication) {
        case Authentication::mesh_key:
            return "mesh-key";
        case Authentication::key:
            return "key";
        case Authentication::nts:
            return "nts";
        case Authentication::none:
            break;
    }
    return "none";
}

std::string_view name_of(SourceState state) {
    switch (state) {
        case SourceState::unresolved:
            return "unresolved";
        case SourceState::unreachable:
            return "unreachable";
        case SourceState::refused:
            return "refused";
        case SourceState::unsynchronized:
            return "unsynchronized";
        case SourceState::falseticker:
            return "falseticker";
        case SourceState::jumped:
            return "jumped";
        case SourceState::disputed:
            return "disputed";
        case SourceState::upstream:
            return "upstream";
        case SourceState::neighbour:
            return "neighbour";
        case SourceState::standby:
            break;
    }
    return "standby";
}

std::string_view name_of(SourceKind kind) {
    switch (kind) {
        case SourceKind::peer:
            return "peer";
        case SourceKind::reference:
            return "reference";
        case SourceKind::refclock:
            return "refclock";
        case SourceKind::server:
            break;
    }
    return "server";
}

std::string_view name_of(meshclock_status status) {
    switch (status) {
        case MESHCLOCK_SYNCHRONIZED:
            return "synchronized";
        case MESHCLOCK_HOLDOVER:
            return "holdover";
        case MESHCLOCK_UNSYNCHRONIZED:
            break;
    }
    return "unsynchronized";
}

}  // namespace meshclock
