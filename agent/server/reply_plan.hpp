// SPDX-License-Identifier: MIT OR GPL-2.0
// The plain replies of the next moments, as straight lines that the XDP program can follow.
#pragma once

#include "../../bpf/serve.h"
#include "server/reply.hpp"

namespace meshclock {

/// An agent that stops renewing its plan is no longer spoken for after this many seconds.
constexpr double kPlanSeconds = 2;

/// Fills in the stretches, from `now` on. Each is taken from make_reply(), and ends where that
/// bends. None is left if the page has no time.
void plan_replies(serve_plan& plan, Cycles now, const Snapshot& node);

}  // namespace meshclock
