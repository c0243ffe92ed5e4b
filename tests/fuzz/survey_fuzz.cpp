// SPDX-License-Identifier: MIT OR GPL-2.0
#include <cstdlib>

#include "server/survey.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    const std::span bytes{data, size};
    std::vector<std::uint8_t> out(size + survey::kQuestionSize);

    NodeReport report;
    report.incarnation = 1;
    report.sources.resize(40);
    const std::size_t length = survey::answer(bytes, report, out);
    if (length > size || (length > 0 && !survey::parse_page(std::span{out}.first(length)))) {
        std::abort();
    }

    if (const auto page = survey::parse_page(bytes)) {
        const auto again = survey::parse_page(std::span{out}.first(survey::write_page(*page, out)));
        if (!again || again->sources.size() != page->sources.size() ||
            again->raw_time != page->raw_time) {
            std::abort();
        }
    }
    return 0;
}
