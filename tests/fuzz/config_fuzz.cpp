// SPDX-License-Identifier: MIT OR GPL-2.0
// The configuration, with its addresses, subnets and tables.
#include <stdexcept>

#include "config/config_file.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::string text{data, data + size};
    try {
        const Settings settings = make_settings(parse_config(text, "f").assignments);
        if (!reload_settings(settings, settings).awaiting_restart.empty()) {
            std::abort();
        }
    } catch (const std::invalid_argument&) {
    }
    return 0;
}
