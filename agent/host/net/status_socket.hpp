// SPDX-License-Identifier: MIT OR GPL-2.0
// The run folder's status socket. A client connects, reads one document and sees the end of the
// stream. The agent reads nothing from it.
#pragma once

#include <functional>
#include <string>

#include "host/process/descriptor.hpp"

namespace meshclock {

class StatusSocket {
public:
    /// The caller must hold the run folder's lock, and have started no thread. Throws SystemError.
    explicit StatusSocket(const std::string& run_dir);
    ~StatusSocket();
    StatusSocket(const StatusSocket&) = delete;
    StatusSocket& operator=(const StatusSocket&) = delete;

    [[nodiscard]] int descriptor() const { return listener_.get(); }

    /// Answers one client. It never blocks.
    void answer(const std::function<std::string()>& document) const;

private:
    std::string path_;
    Descriptor listener_;
};

/// The client's side. Throws SystemError.
std::string read_status(const std::string& run_dir);

}  // namespace meshclock
