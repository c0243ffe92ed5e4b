// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: noise-probe NEAR FAR ADDRESS PACKETS [flood]
// Sends packets from one network namespace to ADDRESS in another, over the test driver's NICs, and
// stamps each by every source. The cable has no length, so the time from one stamp to the other is
// all error. Prints those times, in nanoseconds, as JSON. "flood" puts other traffic ahead of each.
#include <fcntl.h>
#include <poll.h>
#include <sched.h>

#include <cstring>
#include <future>
#include <map>
#include <random>
#include <thread>

#include "daemon/nics.hpp"
#include "figures.hpp"
#include "host/net/udp_socket.hpp"
#include "in_guest.hpp"

namespace {

using namespace meshclock;
using Packet = std::array<std::uint8_t, 48>;
using Stamps = std::map<StampSource, Cycles>;

constexpr std::uint16_t kPort = 123;
constexpr std::uint16_t kDiscardPort = 9;
constexpr int kPatienceMs = 5000;

UdpSocket socket_in(const char* name) {
    const Descriptor netns{open((std::string{"/run/netns/"} + name).c_str(), O_RDONLY)};
    if (setns(netns.get(), CLONE_NEWNET) != 0) {
        throw SystemError(errno, std::string{"enter "} + name);
    }
    return UdpSocket{{Address{}, kPort}};
}

/// One end of the link, with the agent's own means of stamping. Making one enters its namespace.
class End {
public:
    End(const char* netns, const Counter& counter)
        : counter_(counter), socket_(socket_in(netns)), nics_(counter, {{"*"}}) {
        socket_.enable_stamps(NicUse::both_ways);
        driver_->watch_port(kPort);
        pair_clocks();
        pair_clocks();
    }

    Stamps send(const Packet& packet, const Endpoint& to) {
        const Cycles handed_over = counter_.read();
        if (const int error = socket_.send(to, std::nullopt, packet, true)) {
            throw SystemError(error, "send");
        }
        return {{StampSource::user, handed_over}};
    }

    void add_departure(const Packet& packet, Stamps& stamps) {
        for (bool done = false; !done;) {
            wait_for(POLLERR);
            const auto frames = socket_.receive_departures(batch_);
            pair_clocks();
            for (const Datagram& frame : frames) {
                add_software(Direction::sent, packet, frame, stamps);
                if (frame.nic_stamp) {
                    add(nics_.departure(*frame.nic_stamp, stamps[StampSource::user]), stamps);
                    done = true;
                }
            }
        }
    }

    /// Waits for one or more packets.
    void receive(std::vector<Stamps>& arrivals) {
        wait_for(POLLIN);
        const auto datagrams = socket_.receive(batch_);
        const Cycles woke = counter_.read();
        pair_clocks();
        for (const Datagram& datagram : datagrams) {
            Stamps& stamps = arrivals.emplace_back(Stamps{{StampSource::user, woke}});
            add_software(Direction::received, datagram.bytes, datagram, stamps);
            add(datagram.nic_stamp ? nics_.arrival(*datagram.nic_stamp, 0) : std::nullopt, stamps);
        }
    }

private:
    static void add(const std::optional<Stamp>& stamp, Stamps& stamps) {
        if (stamp) {
            stamps[stamp->source] = stamp->at;
        }
    }

    void add_software(Direction direction, std::span<const std::uint8_t> payload,
                      const Datagram& datagram, Stamps& stamps) {
        if (const auto at = driver_->take(direction, payload)) {
            stamps[StampSource::bpf] = *at;
        }
        if (const auto at =
                datagram.stamp ? converter_.convert(*datagram.stamp, direction) : std::nullopt) {
            stamps[StampSource::socket] = *at;
        }
    }

    void wait_for(short event) const {
        pollfd ready{socket_.descriptor(), event, 0};
        if (poll(&ready, 1, kPatienceMs) != 1) {
            throw std::runtime_error("a packet or its hardware stamp was lost");
        }
    }

    void pair_clocks() {
        const ClockPair pair = counter_.pair_with(CLOCK_REALTIME);
        converter_.add(pair, system_clock_origin());
        nics_.on_new_stamps();
    }

    const Counter& counter_;
    UdpSocket socket_;
    Nics nics_;
    std::unique_ptr<DriverStamper> driver_ = DriverStamper::open(counter_.kind());
    StampConverter converter_;
    ReceiveBatch batch_;
};

/// Other traffic, which comes in bursts of up to 20 frames.
void send_burst(UdpSocket& socket, const Address& to, std::mt19937& random) {
    static const std::array<std::uint8_t, 1200> filler{};
    for (auto frames = random() % 21; frames > 0; --frames) {
        socket.send({to, kDiscardPort}, std::nullopt, filler, false);
    }
}

void measure(char** argv, bool flood) {
    const Counter counter{MESHCLOCK_COUNTER_TSC};
    const auto far = std::make_unique<End>(argv[2], counter);
    const UdpSocket discard{{Address{}, kDiscardPort}};
    const auto near = std::make_unique<End>(argv[1], counter);
    UdpSocket other{{Address{}, 0}};
    const Endpoint to = numeric_endpoint({argv[3], kPort}).value();
    const int count = std::stoi(argv[4]);

    auto arriving = std::async(std::launch::async, [&] {
        std::vector<Stamps> arrivals;
        while (std::ssize(arrivals) < count) {
            far->receive(arrivals);
        }
        return arrivals;
    });
    std::mt19937 random{1};
    std::vector<Stamps> departures;
    for (int i = 0; i < count; ++i) {
        std::this_thread::sleep_for(5ms + random() % 10'000 * 1us);
        if (flood) {
            send_burst(other, to.address, random);
        }
        Packet packet{};
        std::memcpy(&packet[packet.size() - sizeof i], &i, sizeof i);
        departures.push_back(near->send(packet, to));
        near->add_departure(packet, departures.back());
    }

    guest::Figures errors;
    const std::vector<Stamps> arrivals = arriving.get();
    for (int i = 0; i < count; ++i) {
        for (const auto& [source, sent] : departures[i]) {
            if (arrivals[i].contains(source)) {
                errors[std::string{name_of(source)}].push_back(
                    counter.nominal_period().between(sent, arrivals[i].at(source)) * 1e9);
            }
        }
    }
    guest::print_json(errors);
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc < 5 || !guest::in_guest()) {
        throw std::runtime_error(
            "usage, only in the guest: noise-probe NEAR FAR ADDRESS PACKETS [flood]");
    }
    measure(argv, argc > 5);
    return 0;
} catch (const std::exception& error) {
    std::puts(error.what());
    return 1;
}
