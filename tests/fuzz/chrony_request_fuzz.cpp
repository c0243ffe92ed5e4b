// SPDX-License-Identifier: MIT OR GPL-2.0
#include <cstdint>
#include <cstdlib>

#include "daemon/services/chrony_protocol.hpp"

namespace {

using namespace meshclock;

/// A source of each shape that the protocol tells apart.
chrony::Facts some_facts() {
    chrony::Facts facts;
    std::vector<SourceReport>& sources = facts.status.report.sources;
    sources.resize(3);
    for (SourceReport& source : sources) {
        source.name = "time.example:123";
        source.poll = 16;
    }
    sources[0].address = Endpoint{Address::v4(0xc0000201), 123};
    sources[0].link.emplace();
    sources[0].reply.emplace();
    sources[2].kind = SourceKind::reference;
    return facts;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    static const chrony::Facts facts = some_facts();
    if (chrony::answer({data, size}, facts).size() > size) {
        std::abort();
    }
    return 0;
}
