// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/gate.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// Enough for a client's opening burst, however low the rate.
constexpr double kLeastBurst = 8;

// The sealing time is the least of at least this many, and so is all but never too long. Where it
// is, the limit keeps the excess under what any system call takes to send the packet.
constexpr unsigned kSealingSamples = 16;
constexpr double kLongestSealing = 1e-6;

}  // namespace

void Gate::configure(GateConfig config) {
    config_ = std::move(config);
    if (!token_key_) {
        auth::Tag key;
        auth::fill_random(key, *random_);
        token_key_.emplace(key);
    }
    reset_limits();
}

void Gate::reset_limits() {
    limiter_.reset();
    if (config_.rate_limit > 0) {
        limiter_.emplace(config_.rate_limit, std::max(config_.rate_limit, kLeastBurst),
                         self_->config.nominal_period, *random_);
    }
}

bool Gate::admits(const Address& from, RequestKind kind, Cycles now) {
    return !limiter_ || any_contains(config_.rate_limit_exempt, from) ||
           limiter_->admits(from, static_cast<unsigned>(kind), now) || (*random_)() % kLeak == 0;
}

// The port is mixed into the low bits last, so that a change of port alone can be recognised.
auth::Token Gate::token_for(const Endpoint& to, std::uint64_t requester,
                            std::uint64_t serial) const {
    std::array<std::uint8_t, 40> facts{};
    ntp::ByteWriter out(facts);
    out.put(self_->incarnation);
    out.put(requester);
    out.put(serial);
    out.put_bytes(to.address.bytes);
    const auto proof = ntp::ByteReader(token_key_->tag(facts)).take<std::uint64_t>();
    return {serial, proof ^ to.port};
}

Freshness Gate::freshness(const auth::MeshSeal& seal, const Endpoint& from, std::uint64_t requester,
                          const ReplyLog& replies) const {
    const ReplyLog::Entry* last = replies.find(requester);
    if (last != nullptr && seal.sequence <= last->sequence) {
        return Freshness::replayed;
    }
    const std::uint64_t mismatch =
        seal.token.proof ^ token_for(from, requester, seal.token.serial).proof;
    if (mismatch > UINT16_MAX ||
        (last == nullptr && seal.token.serial <= replies.forgotten_through())) {
        return Freshness::unproven;
    }
    return mismatch == 0 ? Freshness::established : Freshness::new_port;
}

Cycles Gate::begin_sealing(RequestKind kind, Cycles now) {
    if (!config_.read_counter) {
        return now;
    }
    SealingTime& time = sealing_[static_cast<unsigned>(kind)];
    time.began = config_.read_counter();
    return time.began.plus(time.samples == kSealingSamples ? time.least : 0);
}

void Gate::end_sealing(RequestKind kind) {
    if (!config_.read_counter) {
        return;
    }
    SealingTime& time = sealing_[static_cast<unsigned>(kind)];
    const std::int64_t limit =
        time.samples > 0 ? time.least
                         : std::llround(kLongestSealing / self_->config.nominal_period.seconds);
    time.least = std::clamp<std::int64_t>(config_.read_counter() - time.began, 0, limit);
    time.samples = std::min(time.samples + 1, kSealingSamples);
}

}  // namespace meshclock
