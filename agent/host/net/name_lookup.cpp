// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/name_lookup.hpp"

#include <ifaddrs.h>
#include <netdb.h>

#include <cstring>
#include <set>
#include <system_error>
#include <thread>

#include "host/process/waiter.hpp"

namespace meshclock {
namespace {

std::optional<Endpoint> endpoint_in(const sockaddr* any) {
    if (any == nullptr || (any->sa_family != AF_INET && any->sa_family != AF_INET6)) {
        return std::nullopt;
    }
    SocketAddress address{};
    std::memcpy(&address, any, any->sa_family == AF_INET ? sizeof address.v4 : sizeof address.v6);
    return address.endpoint();
}

}  // namespace

NameLookup::Result NameLookup::wait_for(const HostPort& target) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_DGRAM;
    addrinfo* list = nullptr;
    if (const int error = getaddrinfo(target.host.c_str(), nullptr, &hints, &list)) {
        return {{}, error == EAI_SYSTEM ? std::strerror(errno) : gai_strerror(error)};
    }
    NameLookup::Result result;
    std::set<Endpoint> seen;
    for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
        if (auto endpoint = endpoint_in(entry->ai_addr);
            endpoint && seen.insert(*endpoint).second) {
            endpoint->port = target.port;
            result.endpoints.push_back(*endpoint);
        }
    }
    freeaddrinfo(list);
    return result;
}

NameLookup::NameLookup(const HostPort& target) {
    try {
        std::thread([state = state_, target] {
            state->result = wait_for(target);
            state->done = true;
            wake_waiter();
        }).detach();
    } catch (const std::system_error& error) {
        state_->result.error = error.what();
        state_->done = true;
    }
}

std::vector<Address> own_addresses() {
    std::vector<Address> addresses;
    ifaddrs* list = nullptr;
    if (getifaddrs(&list) == 0) {
        for (const ifaddrs* entry = list; entry != nullptr; entry = entry->ifa_next) {
            if (const auto endpoint = endpoint_in(entry->ifa_addr)) {
                addresses.push_back(endpoint->address);
            }
        }
        freeifaddrs(list);
    }
    return addresses;
}

std::optional<Address> own_address_towards(const Endpoint& there) {
    const int family = there.address.is_v4() ? AF_INET : AF_INET6;
    const Descriptor probe{socket(family, SOCK_DGRAM, 0)};
    SocketAddress address = SocketAddress::of(there, family);
    socklen_t size = sizeof address;
    if (!probe || connect(probe.get(), &address.any, address.size()) != 0 ||
        getsockname(probe.get(), &address.any, &size) != 0) {
        return std::nullopt;
    }
    return address.endpoint().address;
}

}  // namespace meshclock
