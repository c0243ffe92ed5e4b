// SPDX-License-Identifier: MIT OR GPL-2.0
#include "import/access.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/net/socket_address.hpp"
#include "import/directive.hpp"

namespace meshclock::import {
namespace {

constexpr std::size_t kMaxSubnets = 2048;
constexpr unsigned kV4Start = 96;

bool is_v4(const Subnet& subnet) {
    return subnet.prefix >= kV4Start && subnet.base.is_v4();
}

std::uint8_t mask_of(unsigned bit) {
    return static_cast<std::uint8_t>(0x80U >> bit % 8);
}

Subnet shortened_to(Subnet subnet, unsigned prefix) {
    subnet.prefix = prefix;
    for (unsigned bit = prefix; bit < 128; ++bit) {
        subnet.base.bytes[bit / 8] &= static_cast<std::uint8_t>(~mask_of(bit));
    }
    return subnet;
}

/// Adds what is left of `outer` without `hole`: the other half at each bit on the way down to it.
void add_rest(std::vector<Subnet>& list, const Subnet& outer, const Subnet& hole) {
    for (unsigned bit = outer.prefix; bit < hole.prefix; ++bit) {
        Subnet half = shortened_to(hole, bit + 1);
        half.base.bytes[bit / 8] ^= mask_of(bit);
        // A piece of IPv6 may happen to be the block that stands for all of IPv4.
        if (is_v4(half) == is_v4(outer)) {
            list.push_back(half);
        }
    }
}

std::string format_subnet(const Subnet& subnet) {
    std::string text = format_endpoint({subnet.base, 0});
    text.erase(text.rfind(':'));
    std::erase_if(text, [](char c) { return c == '[' || c == ']'; });
    return fmt::format("{}/{}", text, subnet.prefix - (is_v4(subnet) ? kV4Start : 0));
}

}  // namespace

Subnet subnet_in(const std::string& text) {
    const auto slash = std::min(text.find('/'), text.size());
    std::string address = text.substr(0, slash);
    std::string prefix = text.substr(slash);
    if (address.find_first_not_of("0123456789.") == std::string::npos) {
        auto parts = std::ranges::count(address, '.') + 1;
        prefix = prefix.empty() && parts < 4 ? fmt::format("/{}", 8 * parts) : prefix;
        for (; parts < 4; ++parts) {
            address += ".0";
        }
    } else if (address.find(':') == std::string::npos) {
        throw Unusable("a rule here takes an address or a subnet, and no name");
    }
    const Subnet subnet = parse_subnet(address + prefix);
    if (subnet.base.is_v4() && address.find(':') != std::string::npos) {
        throw Unusable("write an IPv4 address as IPv4");
    }
    return shortened_to(subnet, subnet.prefix);
}

std::vector<Subnet> everyone() {
    return {{Address::v4(0), kV4Start}, {Address{}, 0}};
}

bool covers(const Subnet& outer, const Subnet& inner) {
    return outer.prefix <= inner.prefix && outer.contains(inner.base);
}

std::vector<std::string> allowed_by(std::vector<AccessRule> rules) {
    std::ranges::stable_sort(rules, {}, &AccessRule::rank);
    std::vector<Subnet> allowed;
    for (const AccessRule& rule : rules) {
        const auto outer = std::ranges::find_if(
            allowed, [&](const Subnet& subnet) { return covers(subnet, rule.subnet); });
        if (outer == allowed.end()) {
            std::erase_if(allowed, [&](const Subnet& inner) { return covers(rule.subnet, inner); });
            if (rule.allows) {
                allowed.push_back(rule.subnet);
            }
        } else if (!rule.allows) {
            const Subnet whole = *outer;
            allowed.erase(outer);
            add_rest(allowed, whole, rule.subnet);
        }
        if (allowed.size() > kMaxSubnets) {
            throw Unusable(fmt::format("the rules come to over {} subnets", kMaxSubnets));
        }
    }
    std::ranges::sort(allowed, {}, [](const Subnet& subnet) {
        return std::pair{!is_v4(subnet), subnet.base.bytes};
    });
    std::vector<std::string> texts;
    std::ranges::transform(allowed, std::back_inserter(texts), format_subnet);
    return texts;
}

}  // namespace meshclock::import
