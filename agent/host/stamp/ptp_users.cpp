// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/ptp_users.hpp"

#include <sstream>
#include <string>
#include <vector>

#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

// About 2,000 sockets. Reading more would hold up the agent.
constexpr std::size_t kMaxTableBytes = 256 << 10;

template <typename Test>
bool any_row(std::string_view table, std::size_t columns, Test test) {
    std::istringstream lines{std::string{table}};
    std::vector<std::string> row(columns);
    for (std::string line; std::getline(lines, line);) {
        std::istringstream words{line};
        for (std::string& word : row) {
            words >> word;
        }
        if (words && test(row)) {
            return true;
        }
    }
    return false;
}

}  // namespace

// PTP's event messages have port 319.
bool lists_ptp_port(std::string_view udp_table) {
    return any_row(udp_table, 2, [](const auto& row) { return row[1].ends_with(":013F"); });
}

// ptp4l binds to every protocol, and picks PTP's frames with a filter that the table does not show.
bool lists_raw_socket(std::string_view packet_table) {
    return any_row(packet_table, 4,
                   [](const auto& row) { return row[3] == "0003" || row[3] == "88f7"; });
}

bool ptp_may_be_running() {
    const std::string udp = text_of("/proc/net/udp", kMaxTableBytes);
    const std::string udp6 = text_of("/proc/net/udp6", kMaxTableBytes);
    const std::string packet = text_of("/proc/net/packet", kMaxTableBytes);
    return udp.empty() || udp.size() + udp6.size() + packet.size() >= kMaxTableBytes ||
           lists_ptp_port(udp) || lists_ptp_port(udp6) || lists_raw_socket(packet);
}

}  // namespace meshclock
