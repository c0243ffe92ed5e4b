// SPDX-License-Identifier: MIT OR GPL-2.0
// The input of `meshclock solve`, in any encoding, and the solution of what is accepted.
#include <stdexcept>

#include "analysis/solution.hpp"
#include "host/process/text_file.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::string text{data, data + size};
    try {
        const auto measurements = analysis::read_measurements("f", decode_text("f", text));
        if (!measurements.names().empty()) {
            analysis::solve(measurements, {{0}, false, {}});
        }
    } catch (const std::runtime_error&) {
    }
    return 0;
}
