// SPDX-License-Identifier: MIT OR GPL-2.0
// Writes the stamp log: FILE, and its predecessors FILE.1 (the newest), FILE.2 and so on.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "host/process/descriptor.hpp"
#include "link/stamp_log.hpp"

namespace meshclock {

struct StampLogLimits {
    std::uint64_t max_bytes = 16U << 20;  ///< Of each file. One row always fits.
    unsigned old_files = 4;               ///< How many predecessors are kept.
};

class StampLogFile {
public:
    /// Carries on after an earlier log. Throws if the file is something else.
    StampLogFile(std::string path, Period nominal, EstimatorKind estimator,
                 StampLogLimits limits = {});

    /// A row that cannot be written is dropped whole, and the next one is tried afresh. Returns a
    /// line for the operator when writing starts to fail, and after any gap in the rows' numbers.
    std::optional<std::string> append(const stamp_log::Entry& entry);

private:
    void open();
    void rotate();
    [[nodiscard]] std::uint64_t size() const;
    void write_row(const std::string& row);

    std::string path_;
    std::string header_;
    StampLogLimits limits_;
    Descriptor file_;
    std::string preamble_;           ///< To be written before the next row.
    std::uint64_t next_number_ = 0;  ///< That of the last row that was written, plus one.
    bool failing_ = false;
};

}  // namespace meshclock
