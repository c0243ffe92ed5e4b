// SPDX-License-Identifier: MIT OR GPL-2.0
// The NICs that stamp packets: finds them, and follows their clocks. Those that the operator has
// granted are kept stamping. The others are used only as they are found.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "base/stamp.hpp"
#include "clock/phc_map.hpp"
#include "host/clock/phc.hpp"
#include "host/net/interfaces.hpp"
#include "host/stamp/nic_control.hpp"
#include "host/stamp/nic_grants.hpp"
#include "host/stamp/nic_stamp.hpp"

namespace meshclock {

class Nics {
public:
    Nics(const Counter& counter, NicGrants grants);

    [[nodiscard]] NicUse use() const { return use_; }

    /// Why there is none.
    [[nodiscard]] std::string obstacle() const;

    /// Call service() when this is readable, or at the deadline. It is -1 without netlink.
    [[nodiscard]] int descriptor() const;
    [[nodiscard]] std::optional<Cycles> next_deadline() const;
    void service();

    /// Every reading of the counter so far is void.
    void on_counter_reset(Cycles now);

    /// Call it after collecting stamps and before converting them.
    void on_new_stamps();

    /// The end of a frame of this many bytes, which is the moment that NTP stamps on receipt.
    std::optional<Stamp> arrival(const NicStamp& stamp, std::size_t frame_size);

    /// The start of a frame that was given to the kernel after `handed_over`.
    std::optional<Stamp> departure(const NicStamp& stamp, Cycles handed_over);

private:
    struct Nic {
        std::string name;
        NicAbilities abilities;
        std::optional<double> speed;
        Phc clock;
        PhcMap map;
        bool followed = false;  ///< It was granted, or has stamped one of our packets.
        bool read_since_stamps = false;
        bool steady = true;  ///< Its clock has not jumped since the last check.
    };

    void follow_interfaces();
    void examine(int index, const Interface& interface);
    void open(int index, const std::string& name, const NicAbilities& abilities);
    void check_all();
    void choose_use();
    static void read_clock(Nic& nic);
    Nic* ready_to_convert(int index);
    [[nodiscard]] Duration length_of(std::int64_t cycles) const;

    const Counter& counter_;
    NicGrants grants_;
    NicUse use_ = NicUse::none;
    std::unique_ptr<Interfaces> netlink_;
    std::map<int, Interface> seen_;
    std::map<int, Nic> nics_;
    std::map<int, std::string> obstacles_;  ///< Of those that have a clock and are not in use.
    Cycles next_reading_;
    Cycles next_check_;
};

}  // namespace meshclock
