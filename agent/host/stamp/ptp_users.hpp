// SPDX-License-Identifier: MIT OR GPL-2.0
// Whether another program here speaks PTP, and so needs the NICs' transmit stamps.
#pragma once

#include <string_view>

namespace meshclock {

/// Each takes the text of a table in /proc/net: `udp` or `udp6`, and `packet`.
bool lists_ptp_port(std::string_view udp_table);
bool lists_raw_socket(std::string_view packet_table);

/// Whether a program in this namespace may be sending PTP. In doubt it is true.
bool ptp_may_be_running();

}  // namespace meshclock
