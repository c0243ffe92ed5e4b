// SPDX-License-Identifier: MIT OR GPL-2.0
// TCP sockets that never block.
#pragma once

#include "base/address.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

/// The address :: takes IPv4 as well. Its connections inherit TCP_NODELAY. Throws SystemError, as
/// "cannot serve WHAT on LOCAL".
Descriptor tcp_listen(const Endpoint& local, std::string_view what, std::string_view cure);

/// Begins to connect. When the socket is writable, call tcp_check(). Both throw SystemError.
Descriptor tcp_connect(const Endpoint& to);
void tcp_check(const Descriptor& socket, const Endpoint& to);

}  // namespace meshclock
