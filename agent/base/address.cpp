// SPDX-License-Identifier: MIT OR GPL-2.0
#include "base/address.hpp"

#include <arpa/inet.h>

namespace meshclock {

std::string format_endpoint(const Endpoint& endpoint) {
    const bool v4 = endpoint.address.is_v4();
    std::array<char, INET6_ADDRSTRLEN> text{};
    inet_ntop(v4 ? AF_INET : AF_INET6, &endpoint.address.bytes[v4 ? 12 : 0], text.data(),
              text.size());
    const std::string host = text.data();
    const std::string zone = endpoint.scope != 0 ? "%" + std::to_string(endpoint.scope) : "";
    return (v4 ? host : "[" + host + zone + "]") + ":" + std::to_string(endpoint.port);
}

}  // namespace meshclock
