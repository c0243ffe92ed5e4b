// SPDX-License-Identifier: MIT OR GPL-2.0
// The simulator's scenario files.
#include <stdexcept>

#include "host/process/text_file.hpp"
#include "sim/scenario_file.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::string text{data, data + size};
    try {
        sim::parse_scenario(decode_text("f", text), "f");
    } catch (const std::runtime_error&) {
    }
    return 0;
}
