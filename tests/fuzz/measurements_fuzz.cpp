// SPDX-License-Identifier: MIT OR GPL-2.0
// The input of `meshclock solve`, in any encoding, and the solution of what is accepted.
#include <stdexcept>

#include "cli/solution.hpp"
#include "cli/text_file.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::string text{data, data + size};
    try {
        const auto measurements = cli::read_measurements("f", cli::decode_text("f", text));
        if (!measurements.names().empty()) {
            cli::solve(measurements, {{0}, false, {}});
        }
    } catch (const std::runtime_error&) {
    }
    return 0;
}
