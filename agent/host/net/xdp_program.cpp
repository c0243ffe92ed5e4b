// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/xdp_program.hpp"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <ifaddrs.h>
#include <linux/if_link.h>
#include <net/if_arp.h>
#include <netpacket/packet.h>

#include "host/net/socket_address.hpp"
#include "host/process/random.hpp"

namespace meshclock {
namespace {

alignas(8) constexpr unsigned char kServeObject[] = {
#include "serve.inc"
};

template <typename Key>
std::string key_with(Key key, const Address& address) {
    std::memcpy(key.words, address.bytes.data(), sizeof key.words);
    return {reinterpret_cast<const char*>(&key), sizeof key};
}

/// The bits after the prefix are cleared, so that one subnet has one key.
std::string key_of_subnet(Subnet subnet) {
    const bool v4 = subnet.base.is_v4() && subnet.prefix >= 96;
    for (unsigned bit = subnet.prefix; bit < 128; ++bit) {
        subnet.base.bytes[bit / 8] &= static_cast<std::uint8_t>(~(0x80U >> bit % 8));
    }
    return key_with(serve_subnet{32 + subnet.prefix, v4 ? 4U : 6U, {}}, subnet.base);
}

bool any_holds(std::span<const Subnet> subnets, const Subnet& inner) {
    return std::ranges::any_of(subnets, [&](const Subnet& outer) {
        return outer.prefix <= inner.prefix && outer.contains(inner.base);
    });
}

}  // namespace

std::vector<OwnAddress> ethernet_addresses() {
    ifaddrs* first = nullptr;
    if (getifaddrs(&first) != 0) {
        throw SystemError(errno, "list this host's addresses");
    }
    const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> list{first, freeifaddrs};
    std::map<std::string, OwnAddress> links;
    std::vector<OwnAddress> found;
    // The links come before the addresses.
    for (const ifaddrs* at = first; at != nullptr; at = at->ifa_next) {
        const int family = at->ifa_addr != nullptr ? at->ifa_addr->sa_family : AF_UNSPEC;
        const std::string name{at->ifa_name, std::strcspn(at->ifa_name, ":")};
        const auto* link = reinterpret_cast<const sockaddr_ll*>(at->ifa_addr);
        if (family == AF_PACKET && link->sll_hatype == ARPHRD_ETHER) {
            links[name].interface = link->sll_ifindex;
            std::memcpy(&links[name].link_address, link->sll_addr, 6);
        } else if ((family == AF_INET || family == AF_INET6) && links.contains(name)) {
            SocketAddress address{};
            std::memcpy(&address, at->ifa_addr,
                        family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6));
            found.emplace_back(links[name]).address = address.endpoint().address;
        }
    }
    return found;
}

XdpProgram::XdpProgram() {
    if (!object_.load(kServeObject)) {
        throw SystemError(errno, "load the XDP program",
                          "it needs this release's module with its BTF, and CAP_BPF, CAP_NET_ADMIN "
                          "and CAP_SYS_ADMIN at the start");
    }
    state_ = object_.share_globals<serve_state>();
    if (state_ == nullptr) {
        throw SystemError(errno, "share memory with the XDP program");
    }
    std::ranges::generate(state_->secret, kernel_random_bits());
    cpus_ = std::max(libbpf_num_possible_cpus(), 0);
}

Descriptor XdpProgram::attach(unsigned interface, const std::string& name) const {
    bpf_link_create_opts options{};
    options.sz = sizeof options;
    options.flags = XDP_FLAGS_DRV_MODE;
    const int program = bpf_program__fd(object_.program("meshclock_serve"));
    Descriptor link{bpf_link_create(program, static_cast<int>(interface), BPF_XDP, &options)};
    if (!link) {
        throw SystemError(errno, "attach the XDP program to " + name,
                          errno == EBUSY || errno == EEXIST ? "another XDP program is there"
                          : errno == EOPNOTSUPP             ? "its driver has no XDP"
                                                            : "see the kernel's log");
    }
    return link;
}

void XdpProgram::replace(const char* name, Entries& held, const Entries& wanted) const {
    const int fd = object_.map(name);
    for (const auto& [key, value] : wanted) {
        if (const auto old = held.find(key); old != held.end() && old->second == value) {
            continue;
        }
        if (bpf_map_update_elem(fd, key.data(), &value, BPF_ANY) != 0) {
            throw SystemError(errno, std::string{"give the XDP program its "} + name);
        }
        held[key] = value;
    }
    std::erase_if(held, [&](const auto& entry) {
        return !wanted.contains(entry.first) && bpf_map_delete_elem(fd, entry.first.data()) == 0;
    });
}

void XdpProgram::set_addresses(std::span<const OwnAddress> own) {
    Entries wanted;
    for (const OwnAddress& one : own) {
        wanted[key_with(serve_address{one.interface, {}}, one.address)] = one.link_address;
    }
    replace("addresses", addresses_, wanted);
}

// A lookup finds only the smallest subnet around an address, which so needs both of its flags.
void XdpProgram::set_clients(std::span<const Subnet> allowed, std::span<const Subnet> exempt) {
    Entries wanted;
    for (const Subnet& subnet : allowed) {
        wanted[key_of_subnet(subnet)] =
            SERVE_ALLOWED | (any_holds(exempt, subnet) ? SERVE_EXEMPT : 0);
    }
    for (const Subnet& subnet : exempt) {
        wanted[key_of_subnet(subnet)] =
            SERVE_EXEMPT | (any_holds(allowed, subnet) ? SERVE_ALLOWED : 0);
    }
    replace("clients", clients_, wanted);
}

void XdpProgram::publish(const serve_plan& plan) {
    const std::uint32_t turn = state_->turn + 1;
    state_->plans[turn % SERVE_PLANS] = plan;
    __atomic_store_n(&state_->turn, turn, __ATOMIC_RELEASE);
}

serve_counts XdpProgram::counts() const {
    std::vector<serve_counts> by_cpu(cpus_);
    serve_counts sum{};
    const std::uint32_t key = 0;
    if (cpus_ > 0 && bpf_map_lookup_elem(object_.map("counts"), &key, by_cpu.data()) == 0) {
        for (const serve_counts& counts : by_cpu) {
            sum = {sum.served + counts.served, sum.denied + counts.denied,
                   sum.rate_limited + counts.rate_limited};
        }
    }
    return sum;
}

}  // namespace meshclock
