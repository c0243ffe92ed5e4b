// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/receive_batch.hpp"

#include <linux/net_tstamp.h>

#include <algorithm>
#include <cstring>

namespace meshclock {
namespace {

template <typename Value>
Value value_of(const cmsghdr& header) {
    Value value;
    std::memcpy(&value, CMSG_DATA(&header), sizeof value);
    return value;
}

/// The kernel gives zero for a stamp that it lacks.
std::optional<Timestamp> stamp_of(const timespec& time) {
    const Duration since_epoch = std::chrono::seconds{time.tv_sec} + Duration{time.tv_nsec};
    return since_epoch != 0ns ? std::optional{Timestamp{since_epoch}} : std::nullopt;
}

void read_controls(msghdr& message, Datagram& datagram) {
    std::optional<Timestamp> nic_time;
    int interface = 0;
    int nic_interface = 0;  // Under a bond or a VLAN, this is another.
    for (cmsghdr* header = CMSG_FIRSTHDR(&message); header != nullptr;
         header = CMSG_NXTHDR(&message, header)) {
        if (header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_TIMESTAMPING) {
            const auto stamps = value_of<std::array<timespec, 3>>(*header);
            datagram.stamp = stamp_of(stamps[0]);
            nic_time = stamp_of(stamps[2]);
        } else if (header->cmsg_level == SOL_SOCKET &&
                   header->cmsg_type == SCM_TIMESTAMPING_PKTINFO) {
            nic_interface = static_cast<int>(value_of<scm_ts_pktinfo>(*header).if_index);
        } else if (header->cmsg_level == IPPROTO_IP && header->cmsg_type == IP_PKTINFO) {
            const auto info = value_of<in_pktinfo>(*header);
            datagram.to = Address::v4(ntohl(info.ipi_spec_dst.s_addr));
            interface = info.ipi_ifindex;
        } else if (header->cmsg_level == IPPROTO_IPV6 && header->cmsg_type == IPV6_PKTINFO) {
            datagram.to = Address{value_of<decltype(Address::bytes)>(*header)};
            interface = static_cast<int>(value_of<in6_pktinfo>(*header).ipi6_ifindex);
        }
    }
    if (nic_time) {
        datagram.nic_stamp = {*nic_time, nic_interface != 0 ? nic_interface : interface};
    }
}

}  // namespace

std::span<const Datagram> ReceiveBatch::receive(int fd, int flags) {
    for (std::size_t i = 0; i < spent_; ++i) {
        Slot& slot = slots_[i];
        slot.vector = {slot.data.data(), slot.data.size()};
        msghdr& message = messages_[i].msg_hdr;
        message.msg_name = &slot.from;
        message.msg_namelen = sizeof slot.from;
        message.msg_iov = &slot.vector;
        message.msg_iovlen = 1;
        message.msg_control = slot.control.data();
        message.msg_controllen = slot.control.size();
    }
    const int result = recvmmsg(fd, messages_.data(), kCapacity, flags, nullptr);
    const auto count = static_cast<std::size_t>(std::max(result, 0));
    spent_ = std::min(count + 1, kCapacity);
    for (std::size_t i = 0; i < count; ++i) {
        msghdr& message = messages_[i].msg_hdr;
        const std::size_t size = (message.msg_flags & MSG_TRUNC) != 0 ? 0 : messages_[i].msg_len;
        datagrams_[i] = {slots_[i].from.endpoint(), {}, {}, {slots_[i].data.data(), size}};
        read_controls(message, datagrams_[i]);
    }
    return {datagrams_.data(), count};
}

}  // namespace meshclock
