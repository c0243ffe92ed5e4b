// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/driver_stamper.hpp"

#include <algorithm>
#include <chrono>

#include "host/clock/counter.hpp"
#include "host/net/interfaces.hpp"
#include "host/process/descriptor.hpp"
#include "host/stamp/stamp_converter.hpp"
#include "host/stamp/stamp_programs.hpp"
#include "host/stamp/stamp_table.hpp"

namespace meshclock {
namespace {

static_assert(sizeof(PacketKey::fields) == STAMP_KEY_SIZE);

PacketKey key_of(Direction direction, const std::uint8_t* fields) {
    PacketKey key{direction};
    std::copy_n(fields, key.fields.size(), key.fields.begin());
    return key;
}

std::string why_no_kfunc(const SystemError& error) {
    if (access("/sys/module/meshclock", F_OK) != 0) {
        return "the module is not loaded";
    }
    if (access("/sys/kernel/btf/meshclock", F_OK) != 0) {
        return "the module has no BTF";
    }
    return std::string{"the module's kfunc, which needs CAP_SYS_ADMIN, is out of reach: "} +
           std::strerror(error.code());
}

/// Turns the CLOCK_MONOTONIC of programs that cannot read the counter into counter readings.
class MonotonicConverter {
public:
    explicit MonotonicConverter(meshclock_counter counter) : counter_(counter) {
        // The first pair only tells the converter the origin.
        pair_clocks();
        pair_clocks();
    }

    void pair_clocks() {
        const ClockPair pair = counter_.pair_with(CLOCK_MONOTONIC);
        converter_.add(pair, system_clock_origin());
    }

    [[nodiscard]] std::optional<Cycles> convert(Duration monotonic, Direction direction) const {
        return converter_.convert(Timestamp{monotonic}, direction);
    }

private:
    Counter counter_;
    StampConverter converter_;
};

class BpfStamper final : public DriverStamper {
public:
    explicit BpfStamper(meshclock_counter counter) {
        std::string obstacle = std::string{"the counter is not "} + kCpuCounterTitle;
        if (counter == kCpuCounter) {
            try {
                programs_.emplace(ProgramClock::tsc);
            } catch (const SystemError& error) {
                obstacle = why_no_kfunc(error);
            }
        }
        if (!programs_) {
            programs_.emplace(ProgramClock::monotonic);
            converter_.emplace(counter);
            description_ = "bpf_ktime_get_ns, since " + obstacle;
        }
        programs_->attach();
        programs_->watch_interfaces(interfaces_.lowest());
    }

    [[nodiscard]] std::string clock_description() const override { return description_; }

    void watch_port(std::uint16_t port) override { programs_->watch_port(port, true); }
    void forget_port(std::uint16_t port) override { programs_->watch_port(port, false); }

    void watch_nics() override {
        if (!nic_table_) {
            nic_table_.emplace();
        }
    }

    [[nodiscard]] std::vector<int> descriptors() const override {
        return {programs_->descriptor(), interfaces_.descriptor()};
    }

    void service() override {
        if (interfaces_.update()) {
            programs_->watch_interfaces(interfaces_.lowest());
        }
        store(programs_->collect());
    }

    std::optional<Cycles> take(Direction direction,
                               std::span<const std::uint8_t> payload) override {
        return take_from(table_, direction, payload);
    }

    std::optional<NicStamp> take_from_nic(Direction direction,
                                          std::span<const std::uint8_t> payload) override {
        return nic_table_ ? take_from(*nic_table_, direction, payload) : std::nullopt;
    }

private:
    template <typename Value>
    std::optional<Value> take_from(StampTable<Value>& table, Direction direction,
                                   std::span<const std::uint8_t> payload) {
        if (payload.size() < STAMP_KEY_OFFSET + STAMP_KEY_SIZE) {
            return std::nullopt;
        }
        if (const auto events = programs_->collect(); !events.empty()) {
            store(events);
        }
        return table.take(key_of(direction, &payload[STAMP_KEY_OFFSET]),
                          std::chrono::steady_clock::now().time_since_epoch());
    }

    void store(std::span<const stamp_event> events) {
        if (converter_) {
            converter_->pair_clocks();
        }
        bool lost_any = false;
        for (const stamp_event& event : events) {
            const Direction direction =
                event.kind == STAMP_RECEIVED ? Direction::received : Direction::sent;
            const Duration taken{event.monotonic_ns};
            if (nic_table_ && event.nic_ns != 0) {
                nic_table_->put(key_of(direction, event.key),
                                {from_unix_ns(event.nic_ns), event.interface}, taken);
            }
            if (event.kind == STAMP_SENT_BY_NIC) {
                continue;
            }
            const std::optional<Cycles> stamp =
                converter_ ? converter_->convert(taken, direction) : Cycles{event.tsc};
            if (stamp) {
                table_.put(key_of(direction, event.key), *stamp, taken);
            }
            lost_any = lost_any || !stamp;
        }
        const std::uint64_t lost = programs_->lost();
        if (std::exchange(lost_, lost) != lost || lost_any) {
            table_.forget_received();
            if (nic_table_) {
                nic_table_->forget_received();
            }
        }
    }

    /// Opened first: a sandbox is likelier to refuse a socket politely than the bpf() call.
    Interfaces interfaces_;
    std::optional<StampPrograms> programs_;
    std::optional<MonotonicConverter> converter_;
    std::string description_ = std::string{kCpuCounterTitle} + ", through the module";
    StampTable<Cycles> table_;
    std::optional<StampTable<NicStamp>> nic_table_;
    std::uint64_t lost_ = 0;
};

}  // namespace

std::unique_ptr<DriverStamper> DriverStamper::open(meshclock_counter counter) {
    return std::make_unique<BpfStamper>(counter);
}

}  // namespace meshclock
