// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/tls.hpp"

#include <dlfcn.h>
#include <gnutls/gnutls.h>
#include <gnutls/x509.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "host/net/socket_address.hpp"

namespace meshclock {
namespace {

constexpr std::string_view kProtocol = "ntske/1";
constexpr std::string_view kExporterLabel = "EXPORTER-network-time-security";
constexpr const char* kPriorities = "NORMAL:-VERS-ALL:+VERS-TLS1.3";

// Enough for a long chain of certificates.
constexpr std::size_t kMaxHandshakeSize = 65536;

void* find_symbol(const char* name) {
    static void* library = nullptr;
    if (library == nullptr) {
        library = dlopen(MESHCLOCK_GNUTLS, RTLD_NOW);
    }
    void* symbol = library != nullptr ? dlsym(library, name) : nullptr;
    if (symbol == nullptr) {
        throw TlsError(std::string{"NTS needs GnuTLS: "} + dlerror() +
                       "; install " MESHCLOCK_GNUTLS);
    }
    return symbol;
}

/// The library's function gnutls_NAME, with the type that its header gives it.
#define GNUTLS(name) reinterpret_cast<decltype(&gnutls_##name)>(find_symbol("gnutls_" #name))

template <typename Result>
Result check(Result result) {
    if (result < 0) {
        throw TlsError(GNUTLS(strerror)(static_cast<int>(result)));
    }
    return result;
}

/// False if the call should be made again.
bool done(ssize_t result) {
    return result != GNUTLS_E_AGAIN && result != GNUTLS_E_INTERRUPTED && check(result) >= 0;
}

gnutls_datum_t datum_of(std::string_view text) {
    return {reinterpret_cast<unsigned char*>(const_cast<char*>(text.data())),
            static_cast<unsigned>(text.size())};
}

TlsCredentials new_credentials() {
    gnutls_certificate_credentials_t credentials = nullptr;
    check(GNUTLS(certificate_allocate_credentials)(&credentials));
    return {credentials, GNUTLS(certificate_free_credentials)};
}

// Nanoseconds reach the year 2262, and a certificate may last until 9999.
Timestamp from_certificate(std::time_t time) {
    constexpr std::int64_t kLatest = 9'000'000'000;
    return Timestamp{std::chrono::seconds{std::clamp<std::int64_t>(time, 0, kLatest)}};
}

/// GnuTLS checks dates by one clock for the whole process. This stops it at a given time.
class StoppedClock {
public:
    explicit StoppedClock(Timestamp time) {
        now_ = std::chrono::floor<std::chrono::seconds>(time).time_since_epoch().count();
        set_([](std::time_t* out) { return out != nullptr ? *out = now_ : now_; });
    }
    ~StoppedClock() { set_(std::time); }
    StoppedClock(const StoppedClock&) = delete;
    StoppedClock& operator=(const StoppedClock&) = delete;

private:
    static inline std::time_t now_ = 0;
    void (*set_)(gnutls_time_func) = GNUTLS(global_set_time_function);
};

const char* fault_of(unsigned status) {
    if ((status & GNUTLS_CERT_SIGNER_NOT_FOUND) != 0) {
        return "its certificate's issuer is not trusted; see nts_trusted_certificates";
    }
    if ((status & GNUTLS_CERT_UNEXPECTED_OWNER) != 0) {
        return "its certificate is for another name; give the server the name that it bears";
    }
    if ((status & GNUTLS_CERT_EXPIRED) != 0) {
        return "its certificate has expired; renew it, or set this host's clock if that is ahead";
    }
    if ((status & GNUTLS_CERT_NOT_ACTIVATED) != 0) {
        return "its certificate is not yet valid";
    }
    return "its certificate is revoked, weak, wrongly signed or not for a TLS server";
}

}  // namespace

TlsCredentials tls_trusting_the_system() {
    TlsCredentials credentials = new_credentials();
    if (GNUTLS(certificate_set_x509_system_trust)(credentials.get()) <= 0) {
        throw TlsError(
            "the system trusts no certificate; install ca-certificates, or set "
            "nts_trusted_certificates");
    }
    return credentials;
}

TlsCredentials tls_trusting(const std::string& certificates) {
    TlsCredentials credentials = new_credentials();
    const gnutls_datum_t text = datum_of(certificates);
    if (GNUTLS(certificate_set_x509_trust_mem)(credentials.get(), &text, GNUTLS_X509_FMT_PEM) <=
        0) {
        throw TlsError("it holds no certificate in PEM form");
    }
    return credentials;
}

TlsCredentials tls_identity(const std::string& chain, const std::string& private_key) {
    TlsCredentials credentials = new_credentials();
    const gnutls_datum_t certificates = datum_of(chain);
    const gnutls_datum_t key = datum_of(private_key);
    check(GNUTLS(certificate_set_x509_key_mem)(credentials.get(), &certificates, &key,
                                               GNUTLS_X509_FMT_PEM));
    return credentials;
}

TlsSession::TlsSession(Descriptor socket, TlsCredentials credentials, unsigned role)
    : socket_(std::move(socket)),
      credentials_(std::move(credentials)),
      session_(nullptr, GNUTLS(deinit)) {
    gnutls_session_t session = nullptr;
    check(GNUTLS(init)(&session, role | GNUTLS_NONBLOCK | GNUTLS_NO_SIGNAL | GNUTLS_NO_TICKETS));
    session_.reset(session);
    const gnutls_datum_t protocol = datum_of(kProtocol);
    check(GNUTLS(priority_set_direct)(session, kPriorities, nullptr));
    check(GNUTLS(credentials_set)(session, GNUTLS_CRD_CERTIFICATE, credentials_.get()));
    check(GNUTLS(alpn_set_protocols)(session, &protocol, 1, GNUTLS_ALPN_MANDATORY));
    GNUTLS(handshake_set_max_packet_length)(session, kMaxHandshakeSize);
    // The caller keeps the time, by a clock that is never stepped.
    GNUTLS(handshake_set_timeout)(session, 0);
    GNUTLS(transport_set_int2)(session, socket_.get(), socket_.get());
}

TlsSession TlsSession::client(Descriptor socket, TlsCredentials trust, const std::string& host) {
    TlsSession tls(std::move(socket), std::move(trust), GNUTLS_CLIENT);
    if (!numeric_endpoint({host})) {
        check(
            GNUTLS(server_name_set)(tls.session_.get(), GNUTLS_NAME_DNS, host.data(), host.size()));
    }
    return tls;
}

TlsSession TlsSession::server(Descriptor socket, TlsCredentials identity) {
    return {std::move(socket), std::move(identity), GNUTLS_SERVER};
}

short TlsSession::events() const {
    return GNUTLS(record_get_direction)(session_.get()) != 0 ? POLLOUT : POLLIN;
}

bool TlsSession::handshake() {
    const int result = GNUTLS(handshake)(session_.get());
    if (result < 0 && GNUTLS(error_is_fatal)(result) != 0) {
        GNUTLS(alert_send_appropriate)(session_.get(), result);
    }
    if (!done(result)) {
        return false;
    }
    // Only ours was offered, so it is enough that there is one.
    gnutls_datum_t protocol{};
    if (GNUTLS(alpn_get_selected_protocol)(session_.get(), &protocol) < 0) {
        throw TlsError("it speaks TLS, but not NTS; check the port");
    }
    return true;
}

TlsSession::Validity TlsSession::validity() const {
    unsigned count = 0;
    const gnutls_datum_t* chain = GNUTLS(certificate_get_peers)(session_.get(), &count);
    if (count == 0) {
        throw TlsError("it shows no certificate");
    }
    gnutls_x509_crt_t own = nullptr;
    check(GNUTLS(x509_crt_init)(&own));
    const std::shared_ptr<gnutls_x509_crt_int> owner(own, GNUTLS(x509_crt_deinit));
    check(GNUTLS(x509_crt_import)(own, chain, GNUTLS_X509_FMT_DER));
    return {from_certificate(GNUTLS(x509_crt_get_activation_time)(own)),
            from_certificate(GNUTLS(x509_crt_get_expiration_time)(own))};
}

void TlsSession::verify(const std::string& host, Timestamp time) const {
    std::array<gnutls_typed_vdata_st, 2> wanted{{
        {GNUTLS_DT_DNS_HOSTNAME, datum_of(host).data, 0},
        {GNUTLS_DT_KEY_PURPOSE_OID, datum_of(GNUTLS_KP_TLS_WWW_SERVER).data, 0},
    }};
    const StoppedClock clock(time);
    unsigned status = 0;
    check(GNUTLS(certificate_verify_peers)(session_.get(), wanted.data(), wanted.size(), &status));
    if (status != 0) {
        throw TlsError(fault_of(status));
    }
}

bool TlsSession::send(std::vector<std::uint8_t>& message) {
    while (!message.empty()) {
        const ssize_t size = GNUTLS(record_send)(session_.get(), message.data(), message.size());
        if (!done(size)) {
            return false;
        }
        message.erase(message.begin(), message.begin() + size);
    }
    return true;
}

bool TlsSession::receive(std::vector<std::uint8_t>& message) {
    // TLS's longest record: none is then left inside the library, where poll() would not see it.
    std::array<std::uint8_t, 16384> record;
    const ssize_t size = GNUTLS(record_recv)(session_.get(), record.data(), record.size());
    if (!done(size)) {
        return false;
    }
    if (size == 0) {
        throw TlsError("it closed the connection in the middle of its message");
    }
    message.insert(message.end(), record.begin(), record.begin() + size);
    return true;
}

bool TlsSession::finish() {
    return done(GNUTLS(bye)(session_.get(), GNUTLS_SHUT_WR));
}

void TlsSession::export_key(bool to_client, std::span<std::uint8_t> key) const {
    // The protocol, the algorithm and the direction.
    const std::array<char, 5> context{0, 0, 0, 15, static_cast<char>(to_client ? 1 : 0)};
    check(GNUTLS(prf_rfc5705)(session_.get(), kExporterLabel.size(), kExporterLabel.data(),
                              context.size(), context.data(), key.size(),
                              reinterpret_cast<char*>(key.data())));
}

}  // namespace meshclock
