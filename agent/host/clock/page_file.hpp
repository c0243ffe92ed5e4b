// SPDX-License-Identifier: MIT OR GPL-2.0
// The page in the run folder, kept whole whatever other programs do to its file.
#pragma once

#include <deque>
#include <optional>
#include <string>

#include "host/clock/page_writer.hpp"
#include "host/process/file_identity.hpp"

namespace meshclock {

class PageFile {
public:
    /// It is in memory alone until mend() succeeds. Throws SystemError without a boot id.
    PageFile(const std::string& run_dir, const Counter& counter);

    /// A file that has been removed is left with no time, since no later agent can reach it.
    ~PageFile();
    PageFile(const PageFile&) = delete;
    PageFile& operator=(const PageFile&) = delete;

    enum class Found {
        intact,
        unopened,
        damaged,  ///< It is restored in place, so that its readers can carry on.
        removed,  ///< Or replaced. Its readers are fed as before, beside those of the new file.
    };

    /// Sees to it that the file exists and holds the clock. If there is no time yet, what an
    /// earlier agent published in this boot stays in force. Throws SystemError.
    Found mend();

    /// Throws SystemError for an update that is not valid.
    void publish(Block block, const meshclock_update& update);
    /// Leaves no block with a time.
    void withdraw();
    /// Tells readers whether the module has the same time.
    void set_in_module(Block block, bool fed);
    void set_marks(const PageMarks& marks);

    [[nodiscard]] const std::string& path() const { return path_; }
    [[nodiscard]] const meshclock_formula& formula(Block block) const {
        return writer_.formula(block);
    }
    [[nodiscard]] bool in_module(Block block) const { return writer_.in_module(block); }
    [[nodiscard]] const PageMarks& marks() const { return writer_.marks(); }

private:
    void open_anew();
    void restore();

    std::string path_;
    const Counter& counter_;
    PageWriter::BootId boot_id_;
    PageWriter writer_;
    std::optional<FileIdentity> identity_;  ///< Of the writer's file, once it has one.
    std::deque<PageWriter> removed_;        ///< The oldest first.
    bool published_ = false;
};

}  // namespace meshclock
