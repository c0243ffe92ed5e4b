// SPDX-License-Identifier: MIT OR GPL-2.0
// The program of bpf/serve.bpf.c, loaded. The kernel detaches it when the process ends.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "../../../bpf/serve.h"
#include "base/address.hpp"
#include "host/process/bpf_object.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

struct OwnAddress {
    unsigned interface;
    Address address;
    std::uint64_t link_address;  ///< Its six bytes come first in memory.
};

/// Throws SystemError.
std::vector<OwnAddress> ethernet_addresses();

class XdpProgram {
public:
    /// It passes every packet until it has a plan. Throws SystemError, as do the next three.
    XdpProgram();

    /// Only in the driver's own XDP, and only if no other program is there. It stays while the
    /// result is open.
    [[nodiscard]] Descriptor attach(unsigned interface, const std::string& name) const;

    void set_addresses(std::span<const OwnAddress> own);
    void set_clients(std::span<const Subnet> allowed, std::span<const Subnet> exempt);
    void publish(const serve_plan& plan);

    [[nodiscard]] serve_counts counts() const;

private:
    /// A map's entries, by the bytes of their keys.
    using Entries = std::map<std::string, std::uint64_t>;

    void replace(const char* name, Entries& held, const Entries& wanted) const;

    BpfObject object_;
    serve_state* state_ = nullptr;
    std::size_t cpus_ = 0;
    Entries addresses_;
    Entries clients_;
};

}  // namespace meshclock
