// SPDX-License-Identifier: MIT OR GPL-2.0
// The input is files parted by form feeds, named /0, /1 and so on. Each kind imports the first.
#include <cstdint>
#include <cstdlib>

#include "base/text.hpp"
#include "config/config_file.hpp"
#include "import/directive.hpp"
#include "import/import.hpp"

namespace {

using namespace meshclock;
using namespace meshclock::import;

Files files_of(const std::vector<std::string>& texts) {
    const auto read = [&texts](const std::string& path) {
        const std::size_t index = path.size() == 2 && path[0] == '/' ? path[1] - '0' : texts.size();
        if (index >= texts.size()) {
            throw std::runtime_error("cannot read " + path);
        }
        return texts[index];
    };
    const auto match = [](const std::string& pattern) {
        return pattern.find('*') != std::string::npos ? std::vector<std::string>{"/1", "/2"}
                                                      : std::vector<std::string>{};
    };
    return {read, match, [](const Settings&) {}};
}

void check(const Imported& imported) {
    // An exception here is a finding.
    make_settings(parse_config(imported.toml, "imported").assignments);
    for (const Remark& remark : imported.remarks) {
        if (printable(remark.text()) != remark.text()) {
            std::abort();
        }
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::vector<std::string> texts = split({reinterpret_cast<const char*>(data), size}, "\f");
    for (const auto kind : {std::optional<Kind>{}, {Kind::ntp}, {Kind::timesyncd}}) {
        std::optional<Imported> imported;
        try {
            imported = import_configuration("/0", kind, files_of(texts));
        } catch (const std::runtime_error&) {
            continue;
        }
        check(*imported);
    }
    return 0;
}
