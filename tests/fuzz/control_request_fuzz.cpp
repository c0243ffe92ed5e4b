// SPDX-License-Identifier: MIT OR GPL-2.0
#include <cstdint>
#include <stdexcept>

#include "config/config_file.hpp"
#include "config/settings_text.hpp"
#include "config/source_edits.hpp"
#include "daemon/services/control_request.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock;
    static const Settings files =
        make_settings(parse_config(R"(servers = ["192.0.2.1"])", "f").assignments);
    SourceEdits edits;
    try {
        const auto request = ControlRequest::parse({reinterpret_cast<const char*>(data), size});
        request.verb == ControlRequest::Verb::add ? edits.add(request.argument, files)
                                                  : edits.remove(request.argument, files);
    } catch (const std::invalid_argument&) {
        return 0;
    } catch (const std::runtime_error&) {
        return 0;
    }
    // An edit that was taken must apply, and what is printed of it must be read again.
    make_settings(parse_config(effective_config(edits.applied_to(files)), "printed").assignments);
    return 0;
}
