// SPDX-License-Identifier: MIT OR GPL-2.0
// The run folder's sockets. A client connects, sends a request if that socket takes one, reads one
// document and sees the end of the stream.
#pragma once

#include <span>
#include <string>

#include "host/net/listener.hpp"
#include "host/process/file_identity.hpp"

namespace meshclock {

constexpr const char* kStatusSocket = "status";
constexpr const char* kControlSocket = "control";

class LocalSocket {
public:
    /// The caller must hold the run folder's lock, here and in mend(). Both throw SystemError.
    LocalSocket(std::string run_dir, std::string name, Listener::Warn warn);
    ~LocalSocket();
    LocalSocket(const LocalSocket&) = delete;
    LocalSocket& operator=(const LocalSocket&) = delete;

    /// Makes the socket again if it has been removed.
    void mend();

    [[nodiscard]] int descriptor() const { return listener_->descriptor(); }

    /// Empty if no client waits.
    Descriptor accept() { return listener_->accept(); }

private:
    [[nodiscard]] std::string path() const { return run_dir_ + '/' + name_; }
    void start_listening();

    std::string run_dir_;
    std::string name_;
    Listener::Warn warn_;
    std::optional<Listener> listener_;
    std::optional<FileIdentity> identity_;
};

/// It never blocks: the whole document goes into the socket's buffer, however slowly the client
/// reads.
void send_document(const Descriptor& client, const std::string& text);

/// As recv(). A descriptor that came with these bytes replaces `enclosed`.
ssize_t receive_request(const Descriptor& client, std::span<char> bytes, Descriptor& enclosed);

/// The client's side. Throws SystemError.
std::string read_document(const std::string& run_dir, const std::string& name = kStatusSocket,
                          const std::string& request = {}, const Descriptor& enclosed = {});

/// Whether an agent listens in the run folder. It does not wait for an answer.
bool agent_is_running(const std::string& run_dir);

}  // namespace meshclock
