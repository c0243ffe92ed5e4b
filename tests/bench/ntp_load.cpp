// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: ntp-load PORT REQUESTS WINDOW CLIENTS [interleaved]
// Asks a server on 127.0.0.1 for the time, with WINDOW requests in flight, from CLIENTS loopback
// addresses in turn. Prints how many got a synchronized reply.
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <string>
#include <vector>

#include "host/net/udp_socket.hpp"
#include "host/process/descriptor.hpp"
#include "ntp/packet.hpp"

namespace {

using namespace meshclock;

constexpr std::uint32_t kLoopback = 0x7f000001;
constexpr std::uint32_t kFirstClient = 0x7f100001;
constexpr timeval kLossTimeout{2, 0};
constexpr int kMaxLosses = 3;

class Load {
public:
    Load(std::uint16_t port, std::size_t clients, bool interleaved)
        : server_{Address::v4(kLoopback), port}, interleaved_(interleaved), received_(clients) {
        setsockopt(socket_.descriptor(), SOL_SOCKET, SO_RCVTIMEO, &kLossTimeout,
                   sizeof kLossTimeout);
        // On loopback the server would pay for working it out, and an ordinary client has none.
        const int off = 0;
        setsockopt(socket_.descriptor(), IPPROTO_IP, IP_PKTINFO, &off, sizeof off);
    }

    std::uint64_t run(std::uint64_t requests, std::uint64_t window) {
        std::uint64_t sent = 0;
        std::uint64_t settled = 0;
        for (int losses = 0; settled < requests && losses < kMaxLosses;) {
            while (sent < std::min(requests, settled + window)) {
                ask(sent++);
            }
            if (take_reply()) {
                ++settled;
            } else {
                settled = sent;
                ++losses;
            }
        }
        return answered_;
    }

private:
    // Both times that a server may echo hold the client's number, in their lower half.
    void ask(std::uint64_t number) {
        const auto client = static_cast<std::uint32_t>(number % received_.size());
        ntp::Packet request;
        request.mode = ntp::kModeClient;
        request.transmit = {(2 * number + 1) << 32U | client};
        if (interleaved_) {
            request.origin = received_[client];
            request.receive = {(2 * number + 2) << 32U | client};
        }
        std::array<std::uint8_t, ntp::kHeaderSize> bytes{};
        ntp::write(request, bytes);
        if (const int error =
                socket_.send(server_, Address::v4(kFirstClient + client), bytes, false)) {
            throw SystemError(error, "send a request");
        }
    }

    bool take_reply() {
        std::array<std::uint8_t, ntp::kHeaderSize> bytes{};
        if (recv(socket_.descriptor(), bytes.data(), bytes.size(), 0) < 0) {
            return false;
        }
        const auto reply = ntp::parse(bytes);
        if (reply && reply->mode == ntp::kModeServer && reply->leap != ntp::kLeapUnsynchronized) {
            received_.at(static_cast<std::uint32_t>(reply->origin.bits)) = reply->receive;
            ++answered_;
        }
        return true;
    }

    UdpSocket socket_{{Address::v4(0), 0}};
    Endpoint server_;
    bool interleaved_;
    std::vector<ntp::WireTime> received_;  ///< By client: when the server got its last request.
    std::uint64_t answered_ = 0;
};

}  // namespace

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    if (words.size() < 4) {
        throw std::invalid_argument("usage: ntp-load PORT REQUESTS WINDOW CLIENTS [interleaved]");
    }
    Load load(static_cast<std::uint16_t>(std::stoul(words[0])), std::stoul(words[3]),
              words.size() > 4);
    std::puts(std::to_string(load.run(std::stoul(words[1]), std::stoul(words[2]))).c_str());
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "ntp-load: %s\n", error.what());
    return 1;
}
