// SPDX-License-Identifier: MIT OR GPL-2.0
// The client's side of NTS key establishment, for each source that needs keys.
#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"
#include "daemon/services/key_exchange.hpp"
#include "daemon/services/security.hpp"

namespace meshclock {
namespace {

constexpr double kExchangeSeconds = 15;

/// The wait after a try, until its keys have brought a true reply.
struct BackOff {
    double first;
    double factor;
    double longest;

    [[nodiscard]] double after(unsigned tries) const {
        return std::min(first * std::pow(factor, tries), longest);
    }
};
// RFC 8915's, but for the limit: days would be long to wait for a mended server.
constexpr BackOff kAfterHandshake{10, 1.5, 4096};
// This costs a server nothing, and is what a host meets while its network comes up.
constexpr BackOff kAfterNoConnection{1, 2, 64};
// Between the successes of a forger of NTSN.
constexpr double kLeastSecondsPerKey = 2;

class NtsClients final : public Service {
public:
    explicit NtsClients(const Agent& agent)
        : agent_(agent), sources_(agent.node.sources()), trust_(load_nts_trust(agent.settings)) {}

    void list_descriptors(std::vector<pollfd>& descriptors) const override {
        for (const auto& [id, link] : links_) {
            if (link.exchange) {
                descriptors.push_back(link.exchange->descriptor());
            }
        }
    }
    [[nodiscard]] std::optional<Cycles> next_deadline() const override;
    void turn(std::span<const pollfd> descriptors, Cycles now) override;

    void on_reload() override {
        reload_or_log([this] { trust_ = load_nts_trust(agent_.settings); });
        links_.clear();
    }
    void on_counter_reset(Cycles /*now*/) override { links_.clear(); }

private:
    struct Link {
        std::string host;
        Endpoint address;
        Cycles due;  ///< The end of the exchange's time, or else the earliest start of the next.
        Cycles began{};
        std::unique_ptr<KeyExchange> exchange{};
        unsigned handshakes = 0;  ///< Since keys last brought a true reply.
        unsigned refusals = 0;
        bool keys_on_trial = false;
        std::string error{};  ///< The last one logged.
    };

    /// Whether the source is still the one for which the link was made.
    [[nodiscard]] bool is_current(SourceId id, const Link& link) const {
        const Source* source = sources_.find(id);
        return source != nullptr && source->guard().auth().nts_name == link.host &&
               source->address() == link.address;
    }
    void tend(SourceId id, Link& link, bool ready, Cycles now);
    void install(SourceId id, Link& link, NtsSession session, Cycles now);
    void end_exchange(Link& link, Cycles now) const;
    [[nodiscard]] Date date(Cycles now) const;

    Agent agent_;
    const SourceTable& sources_;
    TlsCredentials trust_;  ///< Null if no source has NTS.
    std::map<SourceId, Link> links_;
};

std::optional<Cycles> NtsClients::next_deadline() const {
    std::optional<Cycles> deadline;
    for (const Source& source : sources_) {
        const SourceId id = source.id();
        const auto link = links_.find(id);
        const bool known = link != links_.end() && is_current(id, link->second);
        if ((trust_ && source.guard().needs_key_exchange()) || (known && link->second.exchange)) {
            const Cycles due = known ? link->second.due : agent_.counter.read();
            deadline = std::min(due, deadline.value_or(due));
        }
    }
    return deadline;
}

void NtsClients::turn(std::span<const pollfd> descriptors, Cycles now) {
    auto descriptor = descriptors.begin();
    for (auto link = links_.begin(); link != links_.end();) {
        const bool ready = link->second.exchange && descriptor++->revents != 0;
        if (is_current(link->first, link->second)) {
            tend(link->first, link->second, ready, now);
            ++link;
        } else {
            link = links_.erase(link);
        }
    }
    for (const Source& source : sources_) {
        const SourceId id = source.id();
        if (const SourceGuard& guard = source.guard();
            trust_ && guard.needs_key_exchange() && !links_.contains(id)) {
            links_.emplace(id, Link{guard.auth().nts_name, *guard.address(), now});
        }
    }
}

void NtsClients::tend(SourceId id, Link& link, bool ready, Cycles now) try {
    const Period period = agent_.counter.nominal_period();
    const SourceGuard& guard = sources_[id].guard();
    if (link.keys_on_trial && guard.nts() && guard.nts()->client.proven()) {
        link = {link.host, link.address, period.after(link.began, kLeastSecondsPerKey)};
    }
    if (!link.exchange) {
        if (guard.needs_key_exchange() && now >= link.due) {
            link.keys_on_trial = false;
            link.began = now;
            link.due = period.after(now, kExchangeSeconds);
            link.exchange = std::make_unique<KeyExchange>(link.host, link.address, trust_);
        }
    } else if (now >= link.due) {
        throw std::runtime_error(fmt::format("it took over {} s", kExchangeSeconds));
    } else if (ready || link.exchange->has_looked_up()) {
        if (std::optional<NtsSession> session = link.exchange->advance(date(now))) {
            install(id, link, std::move(*session), now);
        }
    }
} catch (const std::exception& error) {
    end_exchange(link, now);
    if (std::exchange(link.error, error.what()) != error.what()) {
        log_warning(fmt::format("cannot get NTS keys from {}: {}; will keep trying",
                                agent_.node.sources()[id].name(), error.what()));
    }
}

void NtsClients::install(SourceId id, Link& link, NtsSession session, Cycles now) {
    for (const Source& other : sources_) {
        const SourceGuard& guard = other.guard();
        if (other.id() != id && guard.nts() && guard.is_at(session.server)) {
            throw std::runtime_error(fmt::format("{} is already a source, and would vote twice",
                                                 format_endpoint(session.server)));
        }
    }
    log_info(fmt::format("{} gave NTS keys for {}{}", agent_.node.sources()[id].name(),
                         format_endpoint(session.server),
                         session.unconfirmed ? ", whose time must fit its certificate's dates, "
                                               "since this host's clock cannot confirm them"
                                             : ""));
    agent_.node.start_nts(id, std::move(session), now);
    end_exchange(link, now);
    link.keys_on_trial = true;
}

void NtsClients::end_exchange(Link& link, Cycles now) const {
    const double wait = link.exchange && link.exchange->connected()
                            ? kAfterHandshake.after(link.handshakes++)
                            : kAfterNoConnection.after(link.refusals++);
    link.due = agent_.counter.nominal_period().after(now, wait);
    link.exchange.reset();
}

Date NtsClients::date(Cycles now) const {
    const meshclock_formula& formula = agent_.node.formula();
    if (meshclock_status_at(&formula, now.count) != MESHCLOCK_UNSYNCHRONIZED) {
        return {from_unix_ns(meshclock_time_at(&formula, now.count)), true};
    }
    return {agent_.counter.pair_with(CLOCK_REALTIME).time, false};
}

}  // namespace

std::unique_ptr<Service> start_nts_client(const Agent& agent) {
    return std::make_unique<NtsClients>(agent);
}

}  // namespace meshclock
