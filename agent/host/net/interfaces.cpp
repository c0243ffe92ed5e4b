// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/interfaces.hpp"

#include <fmt/format.h>
#include <net/if.h>
#include <netlink/cache.h>
#include <netlink/msg.h>
#include <netlink/netlink.h>
#include <netlink/route/link.h>

#include <cstdint>
#include <stdexcept>
#include <string_view>

namespace meshclock {
namespace {

void check(int result) {
    if (result < 0) {
        throw std::runtime_error(fmt::format(
            "cannot list the network interfaces: {}; allow netlink sockets", nl_geterror(result)));
    }
}

bool is_stacked(rtnl_link* link) {
    const char* type = rtnl_link_get_type(link);
    const std::string_view kind = type != nullptr ? type : "";
    return kind == "bridge" || kind == "bond" || kind == "team" || kind == "vrf" ||
           kind == "vlan" || kind == "macvlan" || kind == "ipvlan";
}

bool parent_is_elsewhere(rtnl_link* link) {
    std::int32_t other_namespace = 0;
    return rtnl_link_get_link_netnsid(link, &other_namespace) == 0;
}

rtnl_link* as_link(nl_object* object) {
    return reinterpret_cast<rtnl_link*>(object);
}

}  // namespace

Interfaces::Interfaces() : requests_(connect()), changes_(connect()) {
    const auto callback = [](nl_msg* message, void* self) -> int {
        static_cast<Interfaces*>(self)->on_message(message);
        return NL_OK;
    };
    nl_socket_disable_seq_check(changes_.get());
    check(nl_socket_modify_cb(changes_.get(), NL_CB_VALID, NL_CB_CUSTOM, callback, this));
    check(nl_socket_set_nonblocking(changes_.get()));
    // Subscribing comes first, so that no change falls between the two.
    check(nl_socket_add_membership(changes_.get(), RTNLGRP_LINK));
    check(list_all());
}

Interfaces::Socket Interfaces::connect() {
    Socket socket{nl_socket_alloc(), nl_socket_free};
    check(socket ? nl_connect(socket.get(), NETLINK_ROUTE) : -NLE_NOMEM);
    return socket;
}

int Interfaces::descriptor() const {
    return nl_socket_get_fd(changes_.get());
}

bool Interfaces::update() {
    bool changed = false;
    int result = 0;
    // libnl reports an overflow of the socket as a lack of memory. Older changes are still queued.
    while ((result = nl_recvmsgs_default(changes_.get())) == 0 || result == -NLE_NOMEM) {
        changed = true;
        missed_changes_ = missed_changes_ || result != 0;
    }
    if (missed_changes_ || result != -NLE_AGAIN) {
        missed_changes_ = list_all() < 0;
        changed = true;
    }
    return changed;
}

int Interfaces::list_all() {
    nl_cache* cache = nullptr;
    const int result = rtnl_link_alloc_cache(requests_.get(), AF_UNSPEC, &cache);
    if (result < 0) {
        return result;
    }
    lowest_.clear();
    for (nl_object* at = nl_cache_get_first(cache); at != nullptr; at = nl_cache_get_next(at)) {
        note(as_link(at));
    }
    nl_cache_free(cache);
    return 0;
}

void Interfaces::on_message(nl_msg* message) {
    nlmsghdr* header = nlmsg_hdr(message);
    const auto* info = static_cast<const ifinfomsg*>(nlmsg_data(header));
    // A bridge announces its ports with the same messages, in its own family.
    if (nlmsg_valid_hdr(header, sizeof *info) == 0 || info->ifi_family != AF_UNSPEC) {
        return;
    }
    lowest_.erase(info->ifi_index);
    if (header->nlmsg_type == RTM_NEWLINK) {
        const auto callback = [](nl_object* object, void* self) {
            static_cast<Interfaces*>(self)->note(as_link(object));
        };
        missed_changes_ = nl_msg_parse(message, callback, this) < 0 || missed_changes_;
    }
}

void Interfaces::note(rtnl_link* link) {
    const char* name = rtnl_link_get_name(link);
    if (name == nullptr || (is_stacked(link) && !parent_is_elsewhere(link))) {
        return;
    }
    Interface& interface = lowest_[rtnl_link_get_ifindex(link)];
    interface = {name, (rtnl_link_get_flags(link) & IFF_UP) != 0, 0, is_stacked(link)};
    rtnl_link_get_carrier_changes(link, &interface.carrier_changes);
}

}  // namespace meshclock
