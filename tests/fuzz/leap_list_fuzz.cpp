// SPDX-License-Identifier: MIT OR GPL-2.0
// leap-seconds.list.
#include <cstdlib>
#include <stdexcept>
#include <string>

#include "clock/leap_list.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    try {
        const LeapList list{std::string{data, data + size}};
        // Each leap is the difference between the offsets on either side of it.
        for (auto leap = list.next_after({}); leap; leap = list.next_after(leap->midnight)) {
            if (list.offset_at(leap->midnight).value() -
                    list.offset_at(leap->midnight - 1ns).value() !=
                leap->length()) {
                std::abort();
            }
        }
    } catch (const std::runtime_error&) {
    }
    return 0;
}
