// SPDX-License-Identifier: MIT OR GPL-2.0
// The BPF programs, through DriverStamper.
#include <fcntl.h>
#include <poll.h>
#include <sched.h>

#include <algorithm>
#include <memory>
#include <random>
#include <vector>

#include "fixtures.hpp"
#include "host/clock/counter.hpp"
#include "host/net/udp_socket.hpp"
#include "host/stamp/driver_stamper.hpp"
#include "host/stamp/nic_control.hpp"

namespace guest {
namespace {

using namespace meshclock;
using Bytes = std::vector<std::uint8_t>;

constexpr std::uint16_t kPort = 123;

Bytes random_packet(std::size_t size = 48) {
    static std::independent_bits_engine<std::mt19937, 8, unsigned> random;
    Bytes bytes(size);
    std::ranges::generate(bytes, std::ref(random));
    return bytes;
}

Endpoint endpoint(const std::string& address, std::uint16_t port = kPort) {
    return numeric_endpoint({address, port}).value();
}

Descriptor new_namespace() {
    REQUIRE(unshare(CLONE_NEWNET) == 0);
    shell("ifconfig lo up");
    return Descriptor{open("/proc/thread-self/ns/net", O_RDONLY)};
}

/// A network namespace with a socket and a stamper. Making one enters it.
struct Host : InGuest {
    explicit Host(meshclock_counter kind = kCpuCounter)
        : counter(kind), stamper(DriverStamper::open(kind)) {
        socket.enable_stamps();
        stamper->watch_port(kPort);
    }

    /// Changes its network, and lets the stamper hear of that as the agent's loop would.
    void configure(const std::string& commands) const {
        REQUIRE(setns(netns.get(), CLONE_NEWNET) == 0);
        shell(commands);
        for (const int descriptor : stamper->descriptors()) {
            if (pollfd ready{descriptor, POLLIN, 0}; poll(&ready, 1, 0) == 1) {
                stamper->service();
            }
        }
    }

    /// A command that gives this host and the caller's an interface `name` each, joined.
    [[nodiscard]] std::string cable(const std::string& name) const {
        return "ip link add " + name + " type veth peer name " + name + " netns " + path() + "; ";
    }

    [[nodiscard]] std::string path() const {
        return "/proc/" + std::to_string(getpid()) + "/fd/" + std::to_string(netns.get());
    }

    Descriptor netns = new_namespace();
    UdpSocket socket{endpoint("::")};
    Counter counter;
    std::unique_ptr<DriverStamper> stamper;
};

std::string bring_up(const std::string& name, int host) {
    const std::string number = std::to_string(host);
    return "ip addr add 10.0.0." + number + "/24 dev " + name + "; ip addr add fd00::" + number +
           "/64 dev " + name + " nodad; ip link set " + name + " up; ";
}

/// Sends a packet, checks that it arrives as it was sent, and returns the receiving NIC's stamp.
std::optional<NicStamp> deliver(UdpSocket& from, const UdpSocket& to, const Endpoint& address,
                                const Bytes& packet) {
    REQUIRE(from.send(address, std::nullopt, packet, true) == 0);
    static ReceiveBatch batch;
    for (pollfd ready{to.descriptor(), POLLIN, 0}; (ready.revents & POLLIN) == 0;) {
        REQUIRE(poll(&ready, 1, 30'000) == 1);
        to.receive_departures(batch);
    }
    const auto received = to.receive(batch);
    REQUIRE(received.size() == 1);
    CHECK(std::ranges::equal(received[0].bytes, packet));
    return received[0].nic_stamp;
}

void check_same(const std::optional<NicStamp>& socket, const std::optional<NicStamp>& bpf) {
    REQUIRE(socket.has_value());
    REQUIRE(bpf.has_value());
    CHECK(unix_ns(socket->time) == unix_ns(bpf->time));
    CHECK(socket->interface == bpf->interface);
}

/// Checks that both ends stamp a packet, in order, and returns how long it took to leave.
Duration check_stamped(Host& from, Host& to, const std::string& address, std::size_t size = 48) {
    INFO(address << ", with " << from.stamper->clock_description());
    const Bytes packet = random_packet(size);
    const Cycles before = from.counter.read();
    deliver(from.socket, to.socket, endpoint(address), packet);
    const Cycles after = from.counter.read();
    const auto sent = from.stamper->take(Direction::sent, packet);
    const auto received = to.stamper->take(Direction::received, packet);
    REQUIRE(sent.has_value());
    REQUIRE(received.has_value());
    CHECK(*sent - before > 0);
    CHECK(*received - *sent > 0);
    CHECK(after - *received > 0);
    return from_seconds(from.counter.nominal_period().between(before, *sent));
}

void check_loopback(meshclock_counter counter, const std::string& description) {
    Host host{counter};
    CHECK(host.stamper->clock_description() == description);
    for (const std::size_t size : {48, 256}) {
        check_stamped(host, host, "127.0.0.1", size);
        check_stamped(host, host, "::1", size);
    }
}

struct TwoHosts : LoadedModule {
    Host far;
    Host near;
};

}  // namespace

TEST_CASE_METHOD(LoadedModule, "packets are stamped with the counter and arrive unaltered") {
    check_loopback(kCpuCounter, std::string{kCpuCounterTitle} + ", through the module");
}

TEST_CASE_METHOD(InGuest, "without the kfunc packets are stamped with the kernel's clock") {
    check_loopback(kCpuCounter, "bpf_ktime_get_ns, since the module is not loaded");
    const LoadedModule module{"/meshclock-without-btf.ko"};
    check_loopback(kCpuCounter, "bpf_ktime_get_ns, since the module has no BTF");
    check_loopback(MESHCLOCK_COUNTER_MONOTONIC_RAW,
                   std::string{"bpf_ktime_get_ns, since the counter is not "} + kCpuCounterTitle);
}

TEST_CASE_METHOD(TwoHosts, "other ports and other namespaces are not stamped") {
    const Bytes elsewhere = random_packet();
    deliver(far.socket, far.socket, endpoint("::1"), elsewhere);
    CHECK_FALSE(near.stamper->take(Direction::sent, elsewhere));
    CHECK_FALSE(near.stamper->take(Direction::received, elsewhere));

    UdpSocket other{endpoint("::", kPort + 1)};
    other.enable_stamps();
    const Bytes request = random_packet();
    deliver(other, near.socket, endpoint("::1"), request);
    CHECK_FALSE(near.stamper->take(Direction::sent, request));
    CHECK(near.stamper->take(Direction::received, request));

    const Bytes reply = random_packet();
    deliver(near.socket, other, endpoint("::1", kPort + 1), reply);
    CHECK(near.stamper->take(Direction::sent, reply));
    CHECK_FALSE(near.stamper->take(Direction::received, reply));

    const Bytes runt = random_packet(47);
    deliver(near.socket, near.socket, endpoint("::1"), runt);
    CHECK_FALSE(near.stamper->take(Direction::received, runt));
}

TEST_CASE_METHOD(TwoHosts, "a port is stamped until it is forgotten") {
    UdpSocket other{endpoint("::", 0)};
    other.enable_stamps();
    for (const bool watched : {true, false}) {
        const std::uint16_t port = other.local().port;
        watched ? near.stamper->watch_port(port) : near.stamper->forget_port(port);
        const Bytes packet = random_packet();
        deliver(other, other, endpoint("::1", port), packet);
        CHECK(near.stamper->take(Direction::sent, packet).has_value() == watched);
        CHECK(near.stamper->take(Direction::received, packet).has_value() == watched);
    }
}

TEST_CASE_METHOD(TwoHosts, "all traffic passes a transmit hook only while an interface needs it") {
    // Each of the three stampers has five for receiving, and one in the drivers' stamping function.
    const auto require_links = [](int count) {
        shell("test $(cat /proc/$PPID/fdinfo/* 2>&1 | grep -c link_id) = " + std::to_string(count));
    };
    near.configure(far.cable("wire") + "ip link set wire up");
    far.configure("ip link set wire up; ip link add top link wire type vlan id 7; " +
                  bring_up("top", 2));
    // The driver that sends for this VLAN is in another namespace.
    const Descriptor inner = new_namespace();
    UdpSocket socket{endpoint("::")};
    socket.enable_stamps();
    near.configure(
        "ip link add top link wire type vlan id 7; ip link set top netns /proc/$PPID/fd/" +
        std::to_string(inner.get()));
    REQUIRE(setns(inner.get(), CLONE_NEWNET) == 0);
    const auto stamper = DriverStamper::open(kCpuCounter);
    stamper->watch_port(kPort);
    require_links(18);

    shell(bring_up("top", 1));
    stamper->service();
    require_links(19);
    const Bytes packet = random_packet();
    deliver(socket, far.socket, endpoint("10.0.0.2"), packet);
    CHECK(stamper->take(Direction::sent, packet));

    shell("ip link set top down");
    stamper->service();
    require_links(18);
}

TEST_CASE_METHOD(TwoHosts, "an interface that appears later is stamped") {
    for (int round = 0; round < 2; ++round) {
        near.configure(far.cable("wire") + bring_up("wire", 1));
        far.configure(bring_up("wire", 2));
        check_stamped(near, far, "10.0.0.2");
        check_stamped(far, near, "fd00::1");
        near.configure("ip link del wire");
    }
}

TEST_CASE_METHOD(TwoHosts, "an interface is found though its announcement was lost") {
    near.configure("for i in $(seq 500); do echo link set lo mtu $((2000 + i)); done | ip -b -; " +
                   far.cable("wire") + bring_up("wire", 1));
    far.configure(bring_up("wire", 2));
    check_stamped(near, far, "10.0.0.2");
}

TEST_CASE_METHOD(TwoHosts, "a packet is stamped after the queue that lies under a stacked link") {
    const std::string vlan = "ip link set wire up; ip link add top link wire type vlan id 7; ";
    const std::string bridge = "ip link add top type bridge; ip link set wire master top up; ";
    const std::string bond = "ip link add top type bond; ip link set wire master top; ";
    for (const std::string& stack : {vlan, bridge, bond}) {
        near.configure(far.cable("wire") + stack + bring_up("top", 1));
        far.configure(stack + bring_up("top", 2));
        check_stamped(near, far, "10.0.0.2");
        check_stamped(far, near, "fd00::1");
        near.configure("tc qdisc add dev wire root netem delay 200ms");
        CHECK(check_stamped(near, far, "10.0.0.2") > 190ms);
        far.configure("ip link del top");
        near.configure("ip link del top; ip link del wire");
    }
}

TEST_CASE_METHOD(TwoHosts, "BPF and the socket give the same stamps of a NIC under a VLAN") {
    shell("insmod /testnic.ko");
    for (Host* host : {&near, &far}) {
        const std::string nic = host == &near ? "nic0" : "nic1";
        shell("nsenter -n/proc/1/ns/net $(command -v ip) link set " + nic + " netns " +
              host->path());
        host->configure("ip link set " + nic + " up; ip link add top link " + nic +
                        " type vlan id 7; " + bring_up("top", host == &near ? 1 : 2));
        REQUIRE(enable_nic_stamps(nic, nic_abilities(nic)));
        host->socket.enable_stamps(NicUse::both_ways);
        host->stamper->watch_nics();
    }
    for (const char* address : {"10.0.0.2", "fd00::2"}) {
        INFO(address);
        const Bytes packet = random_packet();
        const auto arrived = deliver(near.socket, far.socket, endpoint(address), packet);
        check_same(arrived, far.stamper->take_from_nic(Direction::received, packet));
        ReceiveBatch batch;
        const auto departures = near.socket.receive_departures(batch);
        REQUIRE(departures.size() == 2);
        CHECK(departures[0].stamp.has_value());
        check_same(departures[1].nic_stamp, near.stamper->take_from_nic(Direction::sent, packet));
    }
    shell("rmmod testnic");
}

TEST_CASE_METHOD(TwoHosts, "a full ring costs stamps but no packet and no truth") {
    // The last copy finds the ring full, and must not be given the stamp of an earlier one.
    const Bytes packet = random_packet();
    for (int copy = 0; copy < 1500; ++copy) {
        deliver(near.socket, near.socket, endpoint("::1"), packet);
    }
    CHECK_FALSE(near.stamper->take(Direction::received, packet));
    check_stamped(near, near, "::1");
}

}  // namespace guest
