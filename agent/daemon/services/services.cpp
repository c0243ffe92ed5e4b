// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/services.hpp"

#include "daemon/services/chrony_server.hpp"
#include "daemon/services/clockbound.hpp"
#include "daemon/services/history_keeper.hpp"
#include "daemon/services/leap_service.hpp"
#include "daemon/services/metrics.hpp"
#include "daemon/services/names.hpp"
#include "daemon/services/notifier.hpp"
#include "daemon/services/refclocks.hpp"
#include "daemon/services/security.hpp"
#include "daemon/services/state_keeper.hpp"
#include "daemon/services/xdp_server.hpp"

namespace meshclock {

std::vector<std::unique_ptr<Service>> start_services(const Agent& agent) {
    std::vector<std::unique_ptr<Service>> services;
    services.push_back(start_keys(agent));
    services.push_back(start_nts_client(agent));
    services.push_back(start_nts_server(agent));
    services.push_back(std::make_unique<Names>(agent));
    services.push_back(start_refclocks(agent));
    services.push_back(start_metrics(agent));
    services.push_back(start_state_keeper(agent));
    services.push_back(start_notifier(agent));
    services.push_back(start_leap_service(agent));
    services.push_back(start_chrony_server(agent));
    services.push_back(start_clockbound(agent));
    services.push_back(start_history(agent));
    services.push_back(start_xdp_server(agent));
    std::erase(services, nullptr);
    return services;
}

void check_files(const Settings& settings) {
    check_security_files(settings);
    check_leap_list(settings);
}

}  // namespace meshclock
