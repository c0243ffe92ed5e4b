// SPDX-License-Identifier: MIT OR GPL-2.0
// Rules that allow and deny, turned into a list that only allows.
#pragma once

#include <string>
#include <vector>

#include "base/address.hpp"

namespace meshclock::import {

struct AccessRule {
    Subnet subnet;
    bool allows = false;
    /// Where rules overlap, the highest rank decides, and among equals the last.
    unsigned rank = 0;
};

/// Takes chrony's short forms too, such as 10.1 for 10.1.0.0/16. Throws Unusable.
Subnet subnet_in(const std::string& text);

/// All of IPv4, and all of IPv6.
std::vector<Subnet> everyone();

bool covers(const Subnet& outer, const Subnet& inner);

/// Exactly the addresses that the rules allow, in CIDR notation. Throws Unusable if that takes
/// more subnets than a configuration may hold.
std::vector<std::string> allowed_by(std::vector<AccessRule> rules);

}  // namespace meshclock::import
