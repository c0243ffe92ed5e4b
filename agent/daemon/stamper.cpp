// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/stamper.hpp"

#include <algorithm>
#include <stdexcept>

#include "daemon/log.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kMaxDepartures = 256;
// A packet that was queued for longer than this is no measure of its path.
constexpr double kMaxStampDelay = 1;

/// With Ethernet's header and checksum, and the headers of IP and UDP.
std::size_t frame_size(const Datagram& datagram) {
    return datagram.bytes.size() + (datagram.from.address.is_v4() ? 46 : 66);
}

[[noreturn]] void refuse(StampSource source, const std::string& why) {
    throw std::runtime_error("cannot take " + std::string{name_of(source)} +
                             " timestamps, which were asked for by name: " + why);
}

}  // namespace

Stamper::Stamper(const Counter& counter, std::optional<StampSource> wanted, NicGrants grants,
                 std::vector<UdpSocket*> sockets)
    : counter_(counter), sockets_(std::move(sockets)) {
    // Each lesser source stays on, for the packets that the better ones miss.
    const StampSource best = wanted.value_or(StampSource::hardware);
    if (best >= StampSource::bpf) {
        open_driver(wanted == StampSource::bpf);
    }
    if (best >= StampSource::socket) {
        enable_socket_stamps(wanted == StampSource::socket);
    }
    if (best >= StampSource::hardware) {
        open_nics(wanted == StampSource::hardware, std::move(grants));
    }
    pair_clocks();
}

void Stamper::adopt(UdpSocket& socket) {
    if (socket_stamps_) {
        socket.enable_stamps(nic_use_);
    }
    if (driver_) {
        driver_->watch_port(socket.local().port);
    }
    sockets_.push_back(&socket);
}

void Stamper::release(const UdpSocket& socket) {
    std::erase(sockets_, &socket);
    // An IPv4 socket and an IPv6 one may have the same port.
    const std::uint16_t port = socket.local().port;
    const auto has_port = [port](const UdpSocket* other) { return other->local().port == port; };
    if (driver_ && std::ranges::none_of(sockets_, has_port)) {
        driver_->forget_port(port);
    }
}

void Stamper::open_driver(bool required) {
    try {
        auto driver = DriverStamper::open(counter_.kind());
        for (const UdpSocket* socket : sockets_) {
            driver->watch_port(socket->local().port);
        }
        driver_ = std::move(driver);
        descriptors_ = driver_->descriptors();
        log_info("stamping packets with BPF, using " + driver_->clock_description());
    } catch (const std::runtime_error& error) {
        if (required) {
            refuse(StampSource::bpf, error.what());
        }
        log_fallback("using socket timestamps, not bpf", error.what());
    }
}

void Stamper::enable_socket_stamps(bool required) {
    try {
        for (UdpSocket* socket : sockets_) {
            socket->enable_stamps();
        }
        socket_stamps_ = true;
    } catch (const SystemError& error) {
        if (required) {
            refuse(StampSource::socket, error.what());
        }
        log_fallback("using user timestamps, not socket", error.what());
    }
}

void Stamper::open_nics(bool required, NicGrants grants) {
    if (socket_stamps_) {
        nics_ = std::make_unique<Nics>(counter_, std::move(grants));
        descriptors_.push_back(nics_->descriptor());
        follow_nics();
    }
    if (nic_use_ != NicUse::none) {
        return;
    }
    const std::string why = nics_ ? nics_->obstacle() : "they need SO_TIMESTAMPING";
    if (required) {
        refuse(StampSource::hardware, why);
    }
    log_fallback("using software timestamps", why);
}

/// Many NICs stamp one outgoing packet at a time, so none is asked for while it would go unused.
void Stamper::follow_nics() {
    if (nics_->use() == nic_use_) {
        return;
    }
    nic_use_ = nics_->use();
    for (UdpSocket* socket : sockets_) {
        socket->enable_stamps(nic_use_);
    }
    if (driver_) {
        driver_->watch_nics();
    }
}

std::optional<Cycles> Stamper::next_deadline() const {
    return nics_ ? nics_->next_deadline() : std::nullopt;
}

void Stamper::service() {
    if (driver_) {
        driver_->service();
    }
    if (nics_) {
        nics_->service();
        follow_nics();
    }
}

StampSource Stamper::source() const {
    if (nic_use_ != NicUse::none) {
        return StampSource::hardware;
    }
    if (driver_) {
        return StampSource::bpf;
    }
    return socket_stamps_ ? StampSource::socket : StampSource::user;
}

void Stamper::pair_clocks() {
    if (nic_use_ != NicUse::none) {
        nics_->on_new_stamps();
    }
    // A second try follows a step, so that the next packet finds a pair before it.
    for (int tries = 0; socket_stamps_ && tries < 2; ++tries) {
        const ClockPair pair = counter_.pair_with(CLOCK_REALTIME);
        if (converter_.add(pair, system_clock_origin())) {
            break;
        }
    }
}

void Stamper::mark_adjustment() {
    pair_clocks();
    if (driver_) {
        driver_->service();
    }
}

void Stamper::on_counter_reset(Cycles now) {
    departures_.clear();
    converter_ = {};
    if (nics_) {
        nics_->on_counter_reset(now);
    }
    mark_adjustment();
}

Stamp Stamper::arrival_of(const Datagram& datagram, Cycles woke) {
    const Stamp software = software_arrival(datagram, woke);
    if (nic_use_ == NicUse::none) {
        return software;
    }
    // BPF knows which NIC it was even where the socket knows only the bond or the VLAN.
    auto raw = driver_ ? driver_->take_from_nic(Direction::received, datagram.bytes) : std::nullopt;
    if (!raw || (datagram.nic_stamp && datagram.nic_stamp->time != raw->time)) {
        raw = datagram.nic_stamp;
    }
    const auto stamp = raw ? nics_->arrival(*raw, frame_size(datagram)) : std::nullopt;
    if (!stamp) {
        return software;
    }
    const double lead = counter_.nominal_period().between(stamp->at, software.at);
    if (lead < -to_seconds(stamp->error) || lead > kMaxStampDelay) {
        return software;
    }
    return {std::min(stamp->at, software.at), stamp->source, stamp->error};
}

Stamp Stamper::software_arrival(const Datagram& datagram, Cycles woke) {
    if (driver_) {
        const auto at = driver_->take(Direction::received, datagram.bytes);
        if (at && *at <= woke && counter_.nominal_period().between(*at, woke) < kMaxStampDelay) {
            return {*at, StampSource::bpf};
        }
    }
    if (datagram.stamp) {
        if (const auto at = converter_.convert(*datagram.stamp, Direction::received)) {
            return {std::min(*at, woke), StampSource::socket};
        }
    }
    return {woke, StampSource::user};
}

bool Stamper::Departure::is_in(std::span<const std::uint8_t> frame) const {
    return frame.size() >= size &&
           std::ranges::equal(frame.last(size).first(header.size()), header);
}

void Stamper::expect_departure(const Outgoing& packet, Cycles handed_over, Node& node) {
    node.on_sent(packet.ticket, {handed_over, StampSource::user});
    const std::span<const std::uint8_t> bytes = packet.bytes();
    departures_.push_front({packet.ticket,
                            bytes.size(),
                            {},
                            handed_over,
                            driver_ != nullptr,
                            nic_use_ == NicUse::both_ways});
    std::copy_n(bytes.begin(), ntp::kHeaderSize, departures_.front().header.begin());
    while (departures_.size() > kMaxDepartures ||
           counter_.nominal_period().between(departures_.back().handed_over, handed_over) >
               kMaxStampDelay) {
        departures_.pop_back();
    }
}

void Stamper::report_from_nic(Departure& departure, const NicStamp& stamp, Node& node) {
    departure.awaits_nic = false;
    if (const auto sent = nics_->departure(stamp, departure.handed_over)) {
        node.on_sent(departure.ticket, *sent);
    }
}

bool Stamper::collect_socket_departures(const UdpSocket& socket, Node& node) {
    const std::span<const Datagram> frames = socket.receive_departures(batch_);
    if (!frames.empty()) {
        pair_clocks();
    }
    for (const Datagram& frame : frames) {
        const auto sent = std::ranges::find_if(departures_, [&frame](const Departure& departure) {
            return departure.is_in(frame.bytes);
        });
        if (sent == departures_.end()) {
            continue;
        }
        if (frame.nic_stamp && sent->awaits_nic) {
            report_from_nic(*sent, *frame.nic_stamp, node);
        }
        if (const auto at =
                frame.stamp ? converter_.convert(*frame.stamp, Direction::sent) : std::nullopt) {
            node.on_sent(sent->ticket, {std::max(*at, sent->handed_over), StampSource::socket});
        }
    }
    return !frames.empty();
}

void Stamper::collect_driver_departures(Node& node) {
    if (!driver_) {
        return;
    }
    for (Departure& departure : departures_) {
        if (const auto stamp = departure.awaits_nic
                                   ? driver_->take_from_nic(Direction::sent, departure.header)
                                   : std::nullopt) {
            nics_->on_new_stamps();
            report_from_nic(departure, *stamp, node);
        }
        if (!departure.awaits_driver) {
            continue;
        }
        if (const auto at = driver_->take(Direction::sent, departure.header)) {
            departure.awaits_driver = false;
            if (*at >= departure.handed_over && *at <= counter_.read()) {
                node.on_sent(departure.ticket, {*at, StampSource::bpf});
            }
        }
    }
}

}  // namespace meshclock
