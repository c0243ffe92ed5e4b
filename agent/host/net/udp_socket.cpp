// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/udp_socket.hpp"

#include <linux/net_tstamp.h>
#include <linux/sock_diag.h>

#include <algorithm>
#include <cstring>

namespace meshclock {
namespace {

template <typename Value>
void append_control(msghdr& message, int level, int type, const Value& value) {
    auto* header = reinterpret_cast<cmsghdr*>(static_cast<std::uint8_t*>(message.msg_control) +
                                              message.msg_controllen);
    header->cmsg_level = level;
    header->cmsg_type = type;
    header->cmsg_len = CMSG_LEN(sizeof value);
    std::memcpy(CMSG_DATA(header), &value, sizeof value);
    message.msg_controllen += CMSG_SPACE(sizeof value);
}

constexpr std::size_t kControlSize =
    CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(std::uint32_t));

/// What a msghdr points to.
struct Envelope {
    SocketAddress address;
    iovec vector;
    alignas(cmsghdr) std::array<std::uint8_t, kControlSize> control;

    msghdr wrap(const Parcel& parcel, int family) {
        address = SocketAddress::of(parcel.to, family);
        vector = {const_cast<std::uint8_t*>(parcel.bytes.data()), parcel.bytes.size()};
        msghdr message{};
        message.msg_name = &address;
        message.msg_namelen = address.size();
        message.msg_iov = &vector;
        message.msg_iovlen = 1;
        message.msg_control = control.data();
        if (!parcel.from) {
            return message;
        }
        const SocketAddress source = SocketAddress::of({*parcel.from}, family);
        if (family == AF_INET) {
            append_control(message, IPPROTO_IP, IP_PKTINFO, in_pktinfo{0, source.v4.sin_addr, {}});
        } else {
            append_control(message, IPPROTO_IPV6, IPV6_PKTINFO,
                           in6_pktinfo{source.v6.sin6_addr, 0});
        }
        return message;
    }
};

int family_of(const Endpoint& endpoint) {
    return endpoint.address.is_v4() ? AF_INET : AF_INET6;
}

std::string_view cure_for_bind(int error) {
    switch (error) {
        case EACCES:
            return "grant CAP_NET_BIND_SERVICE, or give --listen a port from 1024 up";
        case EADDRINUSE:
            return "stop the service that has the port, or give --listen another";
        case EADDRNOTAVAIL:
            return "give --listen one of this host's addresses";
        default:
            return {};
    }
}

}  // namespace

UdpSocket::UdpSocket(int family) : family_(family), fd_(socket(family_, SOCK_DGRAM, 0)) {
    if (!fd_) {
        throw SystemError(errno,
                          family_ == AF_INET ? "open an IPv4 socket" : "open an IPv6 socket");
    }
}

UdpSocket::UdpSocket(const Endpoint& local) : UdpSocket(family_of(local)) {
    bind_to(local);
}

void UdpSocket::bind_to(const Endpoint& local) {
    if (family_ == AF_INET6) {
        set_option(IPPROTO_IPV6, IPV6_V6ONLY, 0, "disable IPV6_V6ONLY");
    }
    // A socket with one address replies from it unasked.
    if (is_wildcard(local.address)) {
        enable_packet_info();
    }
    // No packet of ours needs fragmenting, and one that cannot be costs no IPv4 identifier.
    const int never_fragment = IP_PMTUDISC_DO;
    setsockopt(fd_.get(), IPPROTO_IP, IP_MTU_DISCOVER, &never_fragment, sizeof never_fragment);
    SocketAddress address = SocketAddress::of(local, family_);
    socklen_t size = address.size();
    if (bind(fd_.get(), &address.any, size) != 0 ||
        getsockname(fd_.get(), &address.any, &size) != 0) {
        const int error = errno;
        throw SystemError(error, "listen on " + format_endpoint(local), cure_for_bind(error));
    }
    local_ = local;
    local_.port = address.endpoint().port;
}

UdpSocket UdpSocket::connected_to(const Endpoint& remote) {
    UdpSocket result{family_of(remote)};
    SocketAddress address = SocketAddress::of(remote, result.family_);
    socklen_t size = address.size();
    if (connect(result.descriptor(), &address.any, size) != 0 ||
        getsockname(result.descriptor(), &address.any, &size) != 0) {
        const int error = errno;
        throw SystemError(error, "open a socket to " + format_endpoint(remote));
    }
    result.local_ = address.endpoint();
    result.connected_ = true;
    return result;
}

UdpSocket UdpSocket::split_off(const Address& address) {
    const Endpoint local{address, local_.port};
    UdpSocket result{family_of(local)};
    // Only for this moment, or any other program could do the same.
    const auto share_port = [&](int shared) {
        for (UdpSocket* socket : {this, &result}) {
            socket->set_option(SOL_SOCKET, SO_REUSEADDR, shared, "share a port");
        }
    };
    try {
        share_port(1);
        result.bind_to(local);
    } catch (const SystemError&) {
        share_port(0);
        throw;
    }
    share_port(0);
    return result;
}

bool UdpSocket::limit_waiting() {
    // The kernel rounds it up to a tick, which is 10 ms at most.
    timeval limit{0, 1};
    socklen_t size = sizeof limit;
    return setsockopt(fd_.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, size) == 0 &&
           getsockopt(fd_.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, &size) == 0 &&
           limit.tv_sec == 0 && limit.tv_usec > 0 && limit.tv_usec <= 10'000;
}

void UdpSocket::clear_error() const {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(fd_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
}

std::uint32_t UdpSocket::drops() const {
    std::array<std::uint32_t, SK_MEMINFO_VARS> counts{};
    socklen_t size = sizeof counts;
    getsockopt(fd_.get(), SOL_SOCKET, SO_MEMINFO, counts.data(), &size);
    return counts[SK_MEMINFO_DROPS];
}

void UdpSocket::enable_packet_info() {
    if (family_ == AF_INET) {
        set_option(IPPROTO_IP, IP_PKTINFO, 1, "enable IP_PKTINFO");
    } else {
        set_option(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1, "enable IPV6_RECVPKTINFO");
    }
}

void UdpSocket::enable_stamps(NicUse nics) {
    const bool from_nics = nics != NicUse::none;
    if (from_nics) {
        enable_packet_info();
    }
    // The options name the NIC of each stamp, and keep the kernel's stamp beside it.
    constexpr int kFromNics = SOF_TIMESTAMPING_RAW_HARDWARE | SOF_TIMESTAMPING_RX_HARDWARE |
                              SOF_TIMESTAMPING_OPT_PKTINFO | SOF_TIMESTAMPING_OPT_CMSG |
                              SOF_TIMESTAMPING_OPT_TX_SWHW;
    set_option(
        SOL_SOCKET, SO_TIMESTAMPING,
        SOF_TIMESTAMPING_SOFTWARE | SOF_TIMESTAMPING_RX_SOFTWARE | (from_nics ? kFromNics : 0),
        "enable SO_TIMESTAMPING");
    transmit_stamps_ = SOF_TIMESTAMPING_TX_SOFTWARE |
                       (nics == NicUse::both_ways ? SOF_TIMESTAMPING_TX_HARDWARE : 0);
}

bool UdpSocket::reaches(const Address& destination) const {
    if (local_.address == Address{}) {
        return true;
    }
    return local_.address.is_v4() == destination.is_v4() &&
           (!local_.address.is_loopback() || destination.is_loopback());
}

int UdpSocket::send(const Endpoint& to, const std::optional<Address>& from,
                    std::span<const std::uint8_t> bytes, bool stamped) {
    Envelope envelope{};
    msghdr message = envelope.wrap({to, from, bytes}, family_);
    if (connected_) {
        message.msg_name = nullptr;
        message.msg_namelen = 0;
    }
    if (stamped) {
        append_control(message, SOL_SOCKET, SO_TIMESTAMPING, transmit_stamps_);
    }
    // For sendto() the kernel has less to copy.
    const ssize_t sent =
        message.msg_controllen != 0
            ? sendmsg(fd_.get(), &message, MSG_DONTWAIT)
            : sendto(fd_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT,
                     static_cast<sockaddr*>(message.msg_name), message.msg_namelen);
    return sent < 0 ? errno : 0;
}

void UdpSocket::send_together(std::span<const Parcel> parcels) {
    std::array<Envelope, kMaxTogether> envelopes{};
    std::array<mmsghdr, kMaxTogether> messages{};
    for (std::size_t i = 0; i < parcels.size(); ++i) {
        messages.at(i).msg_hdr = envelopes.at(i).wrap(parcels[i], family_);
    }
    // It stops at the first that fails.
    const int sent =
        sendmmsg(fd_.get(), messages.data(), static_cast<unsigned>(parcels.size()), MSG_DONTWAIT);
    for (const Parcel& parcel : parcels.subspan(std::max(sent, 0))) {
        send(parcel.to, parcel.from, parcel.bytes, false);
    }
}

void UdpSocket::set_option(int level, int name, int value, const char* action) {
    if (setsockopt(fd_.get(), level, name, &value, sizeof value) != 0) {
        throw SystemError(errno, action);
    }
}

}  // namespace meshclock
