// SPDX-License-Identifier: MIT OR GPL-2.0
// What chrony's protocol says of each source.
#pragma once

#include <algorithm>

#include "daemon/services/chrony_reply.hpp"

namespace meshclock::chrony {

constexpr std::uint32_t kNever = UINT32_MAX;

/// A source, as the protocol's clients know it.
struct Listed {
    const SourceReport& source;
    Host host;  ///< Of no family for a clock on this host.
    std::uint32_t reference_id;

    [[nodiscard]] LinkReport link() const { return source.link.value_or(LinkReport{}); }
    [[nodiscard]] std::uint32_t age() const {
        return source.link ? static_cast<std::uint32_t>(std::clamp(source.link->age, 0.0, 1e9))
                           : kNever;
    }
};

std::vector<Listed> list_sources(const NodeReport& report);

/// How fast our clock runs against the source's.
double residual_ppm(const LinkReport& link, const AgentStatus& status);

/// chrony's skew is a limit, and not one standard deviation.
double skew_ppm(const LinkReport& link);

Reply source_data(const Listed& listed);
Reply source_stats(const Listed& listed, const AgentStatus& status);
Reply select_data(const Listed& listed);
/// A client pads its request to the length of the reply that it knows, so `room` shows its age.
Reply ntp_data(const Listed& listed, std::size_t room);
Reply source_name(const Listed& listed);
Reply auth_data(const Listed& listed);
Reply activity(std::span<const Listed> sources);

}  // namespace meshclock::chrony
