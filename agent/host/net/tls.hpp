// SPDX-License-Identifier: MIT OR GPL-2.0
// TLS 1.3 for NTS key establishment, over sockets that never block. GnuTLS is loaded when the first
// credentials are made: it costs 2.7 MB of memory, which an agent without NTS should not pay.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/units.hpp"
#include "host/process/descriptor.hpp"

struct gnutls_certificate_credentials_st;
struct gnutls_session_int;

namespace meshclock {

class TlsError : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

/// A session keeps its own alive, so they can be replaced at any time.
using TlsCredentials = std::shared_ptr<gnutls_certificate_credentials_st>;

/// Each takes PEM text, and throws TlsError.
TlsCredentials tls_trusting_the_system();
TlsCredentials tls_trusting(const std::string& certificates);
TlsCredentials tls_identity(const std::string& chain, const std::string& private_key);

/// A call that returns false has to wait for events(), and is then made again. All throw TlsError.
class TlsSession {
public:
    static TlsSession client(Descriptor socket, TlsCredentials trust, const std::string& host);
    static TlsSession server(Descriptor socket, TlsCredentials identity);

    [[nodiscard]] int descriptor() const { return socket_.get(); }
    [[nodiscard]] short events() const;

    /// It fails unless both sides agree on the protocol "ntske/1".
    bool handshake();

    struct Validity {
        Timestamp from;
        Timestamp until;
    };

    /// Of the server's own certificate, which is not yet checked.
    [[nodiscard]] Validity validity() const;

    /// Checks that the server's certificate is trusted, names the host, and is valid at `time`.
    void verify(const std::string& host, Timestamp time) const;

    /// Sends all of it, and takes it off `message`.
    bool send(std::vector<std::uint8_t>& message);

    /// Appends one record. It fails at the end of the stream.
    bool receive(std::vector<std::uint8_t>& message);

    /// Tells the other side that nothing more is coming.
    bool finish();

    /// RFC 8915's key for one direction of NTPv4 with AES-SIV-CMAC-256.
    void export_key(bool to_client, std::span<std::uint8_t> key) const;

private:
    TlsSession(Descriptor socket, TlsCredentials credentials, unsigned role);

    Descriptor socket_;
    TlsCredentials credentials_;
    std::unique_ptr<gnutls_session_int, void (*)(gnutls_session_int*)> session_;
};

}  // namespace meshclock
