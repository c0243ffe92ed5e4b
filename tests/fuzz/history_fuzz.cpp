// SPDX-License-Identifier: MIT OR GPL-2.0
#include <cstdint>
#include <cstdlib>
#include <stdexcept>

#include "history/line_format.hpp"
#include "history/period.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    using namespace meshclock::history;
    const std::string_view text{reinterpret_cast<const char*>(data), size};
    const Timestamp now = from_unix_ns(1'800'000'000'000'000'000);
    if (const auto entry = parse_line(text)) {
        const std::string line = format_line(*entry);
        if (line.find('\n') != line.size() - 1 ||
            !parse_line(std::string_view{line}.substr(0, line.size() - 1))) {
            std::abort();
        }
        if (const auto* span = std::get_if<Span>(&*entry)) {
            Span spans[] = {*span, *span};
            spans[1].start = span->end();
            summarize(merged(spans, 24h), Timestamp{}, now, 1ms);
        }
    }
    try {
        parse_moment(text, now);
    } catch (const std::invalid_argument&) {
        return 0;
    }
    return 0;
}
