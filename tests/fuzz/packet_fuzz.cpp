// SPDX-License-Identifier: MIT OR GPL-2.0
// Packets, through a node with every kind of key and source. The input is a series of steps: a
// byte of choices, a length in words, and a packet. The fuzzer cannot guess a cookie or a tag, so
// a step can have them filled in, as a hostile holder of the keys would.
#include <cstdlib>
#include <random>

#include "node/node.hpp"

namespace {

using namespace meshclock;
using Buffer = std::vector<std::uint8_t>;

/// Each is also the id of the source that has it.
enum Protection : unsigned { kPlain, kMesh, kSecondPeer, kMac, kNts, kSurvey };
constexpr unsigned kProtectionBits = 7;
constexpr unsigned kAsReply = 8;
constexpr unsigned kAfterPoll = 16;
constexpr unsigned kFromStranger = 32;

constexpr std::size_t kOriginAt = 24;
constexpr std::size_t kTransmitAt = 40;
constexpr std::size_t kNtsIdFieldSize = 36;
constexpr auth::NtsKeys kNtsKeys{{1}, {2}};

const SharedKeys kKeys{{auth::MeshKey{"secret"}}, {{7, auth::Cmac{auth::Tag{}}}}};

Endpoint host(unsigned number) {
    return {Address::v4(0x0A000001 + number), 123};
}

void add_field(Buffer& packet, std::uint16_t type, auth::Bytes value) {
    const std::size_t size = ntp::kFieldHeaderSize + ntp::padded(value.size());
    packet.resize(packet.size() + size);
    ntp::ByteWriter out(auth::Room(packet).last(size));
    std::ranges::copy(value, ntp::put_field(out, type, value.size()).begin());
}

class Target {
public:
    Target() : node_(config(), std::mt19937_64{1}, now_) {
        node_.set_security({.keys = kKeys, .rate_limit = 1});
        cookie_keys_.rotate(random_);
        node_.set_cookie_keys(cookie_keys_);
        node_.add_source({"plain", SourceKind::server});
        node_.add_source({"peer", SourceKind::peer});
        node_.add_source({"second peer", SourceKind::peer});
        node_.add_source({"key", SourceKind::server, {.key = 7}});
        node_.add_source({"nts", SourceKind::server, {true, "nts", {}}});
        for (unsigned id = 0; id < requests_.size(); ++id) {
            node_.set_address(id, host(id), now_);
        }
        node_.set_anchors({{{.hash = 0, .size = 1, .placed = true},
                            {.hash = 1, .size = 3, .placed = true, .own = 0}}},
                          now_);
        node_.start_nts(kNts, {{kNtsKeys, {auth::Cookie(100)}}, host(kNts)}, now_);
        poll();
    }

    void step(unsigned choices, Buffer packet) {
        if ((choices & kAfterPoll) != 0) {
            poll();
        }
        const unsigned protection = choices & kProtectionBits;
        const bool is_reply = (choices & kAsReply) != 0 && protection < requests_.size();
        if (packet.size() >= ntp::kHeaderSize) {
            if (is_reply) {
                std::copy_n(&requests_[protection].at(kTransmitAt), 8, &packet[kOriginAt]);
            }
            protect(packet, protection, is_reply);
        }
        deliver(host((choices & kFromStranger) != 0 ? 1000 + (choices >> 6U) : protection), packet);
    }

private:
    static NodeConfig config() {
        NodeConfig config;
        config.poll = 8s;
        config.allow = {{host(0).address, 120}};
        return config;
    }

    void poll() {
        now_ = now_.plus(8'000'000'000);
        Actions actions;
        node_.on_timer(now_, actions);
        for (const Outgoing& out : actions.packets) {
            if (out.source.value() < requests_.size()) {
                requests_[*out.source].assign(out.bytes().begin(), out.bytes().end());
            }
        }
    }

    void protect(Buffer& packet, unsigned protection, bool is_reply) {
        const SharedKeys& keys = kKeys;
        if (protection == kMesh || protection == kSecondPeer) {
            packet.resize(packet.size() + auth::kMeshSealSize);
            auth::write_mesh_seal({keys.mesh.data(), packet[kTransmitAt], token_}, packet);
        } else if (protection == kMac) {
            packet.resize(packet.size() + auth::kMacSize);
            auth::write_mac(*keys.ntp.begin(), packet);
        } else if (protection == kNts) {
            protect_with_nts(packet, is_reply);
        } else if (protection == kSurvey) {
            packet = auth::seal_survey(keys.mesh[0], auth::SurveyKind::question, packet);
        }
    }

    /// What follows the header is encrypted.
    void protect_with_nts(Buffer& packet, bool is_reply) {
        const Buffer plain(packet.begin() + ntp::kHeaderSize, packet.end());
        packet.resize(ntp::kHeaderSize);
        const auto id = requests_[kNts].begin() + ntp::kHeaderSize;
        packet.insert(packet.end(), id, id + kNtsIdFieldSize);
        if (!is_reply) {
            add_field(packet, ntp::kNtsCookieField, cookie_keys_.make(kNtsKeys, random_));
        }
        const auth::Tag nonce{};
        Buffer value(4 + nonce.size() + auth::kTagSize + plain.size());
        ntp::ByteWriter out(value);
        out.put(static_cast<std::uint16_t>(nonce.size()));
        out.put(static_cast<std::uint16_t>(auth::kTagSize + plain.size()));
        out.put_bytes(nonce);
        auth::Siv{is_reply ? kNtsKeys.to_client : kNtsKeys.to_server}.seal(nonce, packet, plain,
                                                                           out.room(out.left()));
        add_field(packet, ntp::kNtsAuthenticatorField, value);
    }

    void deliver(const Endpoint& from, const Buffer& packet) {
        now_ = now_.plus(100'000);
        Actions actions;
        node_.on_packet(from, packet, {now_}, now_, actions);
        for (const Outgoing& out : actions.packets) {
            if (actions.packets.size() > 1 || out.bytes().size() > packet.size() ||
                ntp::parse(out.bytes()).value().mode != ntp::kModeServer) {
                std::abort();
            }
            if (const auto seal = auth::check_mesh_seal(kKeys.mesh, out.bytes())) {
                token_ = seal->token;
            }
            node_.on_sent(out.ticket, {now_, StampSource::socket});
        }
    }

    Cycles now_;
    RandomBits random_ = std::mt19937_64{2};
    auth::CookieKeys cookie_keys_;
    Node node_;
    std::array<Buffer, kNts + 1> requests_;  ///< The latest to each source.
    auth::Token token_;
};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    Target target;
    for (ntp::ByteReader in({data, size}); in.left() >= 2;) {
        const auto choices = in.take<std::uint8_t>();
        const std::size_t length = 4 * std::size_t{in.take<std::uint8_t>()};
        const auth::Bytes packet = in.take_bytes(std::min(length, in.left()));
        target.step(choices, {packet.begin(), packet.end()});
    }
    return 0;
}
