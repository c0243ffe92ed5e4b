// SPDX-License-Identifier: MIT OR GPL-2.0
// The network interfaces of this namespace, kept up to date over netlink.
#pragma once

#include <map>
#include <memory>
#include <string>

struct nl_msg;
struct nl_sock;
struct rtnl_link;

namespace meshclock {

struct Interface {
    std::string name;
    bool up = false;
    unsigned carrier_changes = 0;
    bool stacked = false;  ///< On a parent in another namespace, as a container's macvlan is.

    bool operator==(const Interface&) const = default;
};

class Interfaces {
public:
    /// Throws std::runtime_error.
    Interfaces();
    Interfaces(const Interfaces&) = delete;
    Interfaces& operator=(const Interfaces&) = delete;

    /// Those nearest the wire, by index. That leaves out a bridge, a bond or a VLAN, whose
    /// packets also cross another interface of this namespace.
    [[nodiscard]] const std::map<int, Interface>& lowest() const { return lowest_; }

    /// Poll it for reading, and call update() when it is ready.
    [[nodiscard]] int descriptor() const;

    /// Takes in the changes, and says whether lowest() may differ. Never waits for one.
    bool update();

private:
    using Socket = std::unique_ptr<nl_sock, void (*)(nl_sock*)>;

    static Socket connect();
    int list_all();
    void on_message(nl_msg* message);
    void note(rtnl_link* link);

    Socket requests_;
    Socket changes_;
    std::map<int, Interface> lowest_;
    bool missed_changes_ = false;
};

}  // namespace meshclock
