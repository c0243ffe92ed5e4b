// SPDX-License-Identifier: MIT OR GPL-2.0
// The run folder's status socket. A client connects, reads one document and sees the end of the
// stream. The agent reads nothing from it.
#pragma once

#include <functional>
#include <string>

#include "host/net/listener.hpp"
#include "host/process/file_identity.hpp"

namespace meshclock {

class StatusSocket {
public:
    /// The caller must hold the run folder's lock, here and in mend(). Both throw SystemError.
    StatusSocket(std::string run_dir, Listener::Warn warn);
    ~StatusSocket();
    StatusSocket(const StatusSocket&) = delete;
    StatusSocket& operator=(const StatusSocket&) = delete;

    /// Makes the socket again if it has been removed.
    void mend();

    [[nodiscard]] int descriptor() const { return listener_->descriptor(); }

    /// Answers one client. It never blocks.
    void answer(const std::function<std::string()>& document);

private:
    void start_listening();

    std::string run_dir_;
    Listener::Warn warn_;
    std::optional<Listener> listener_;
    std::optional<FileIdentity> identity_;
};

/// The client's side. Throws SystemError.
std::string read_status(const std::string& run_dir);

/// Whether an agent listens in the run folder. It does not wait for an answer.
bool agent_is_running(const std::string& run_dir);

}  // namespace meshclock
