// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: load-probe steady|flood counted|uncounted REQUESTS
// Sends requests from the interface "wire" to 10.0.0.1, and prints as JSON the nanoseconds that
// took, how many were honest, and if counted how many of those were answered.
//
// A steady load has only honest clients, from 10.1/16, and leaves the CPU to the server first. A
// flood does not, and all but 1 in 128 of its requests come from 10.2.0.1 or from 10.3/16.
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <net/if.h>
#include <sched.h>
#include <sys/mman.h>

#include <array>

#include "figures.hpp"
#include "host/process/descriptor.hpp"
#include "in_guest.hpp"
#include "load.h"
#include "ntp/bytes.hpp"
#include "true_time.hpp"

namespace {

using namespace meshclock;

constexpr std::uint32_t kHonestEvery = 128;

void require(bool succeeded, const char* action) {
    if (!succeeded) {
        throw SystemError(errno, action);
    }
}

std::uint16_t checksum(std::span<const std::uint8_t> bytes, std::uint32_t sum) {
    for (ntp::ByteReader in{bytes}; in.left() > 0;) {
        sum += in.take<std::uint16_t>();
    }
    return static_cast<std::uint16_t>(0xffff - sum % 0xffff);
}

void write_request(std::span<std::uint8_t> frame, std::uint32_t from) {
    ntp::ByteWriter out{frame};
    // Ethernet, IP and UDP.
    for (const int word : {0x0200, 0, 1, 0x0200, 0, 2, 0x0800, 0x4500, 76, 0, 0, 0x4011, 0}) {
        out.put(static_cast<std::uint16_t>(word));
    }
    out.put(from);
    for (const int word : {0x0a00, 1, 40000, 123, 56, 0, 0x2300}) {
        out.put(static_cast<std::uint16_t>(word));
    }
    ntp::ByteWriter{frame.subspan(LOAD_FRAME_SIZE - 4)}.put(from);
    ntp::ByteWriter{frame.subspan(24)}.put(checksum(frame.subspan(14, 20), 0));
    ntp::ByteWriter{frame.subspan(40)}.put(checksum(frame.subspan(26, 64), 17 + 56));
}

int program_in(bpf_object* object, const char* name) {
    return bpf_program__fd(bpf_object__find_program_by_name(object, name));
}

void fire(bpf_object* object, unsigned wire, int requests, unsigned batch) {
    const std::array<std::uint8_t, LOAD_FRAME_SIZE> blank{};
    xdp_md context{};
    context.data_end = blank.size();
    context.ingress_ifindex = wire;
    bpf_test_run_opts run{};
    run.sz = sizeof run;
    run.data_in = blank.data();
    run.data_size_in = blank.size();
    run.ctx_in = &context;
    run.ctx_size_in = sizeof context;
    run.repeat = requests;
    run.batch_size = batch;
    run.flags = BPF_F_TEST_XDP_LIVE_FRAMES;
    require(bpf_prog_test_run_opts(program_in(object, "fire"), &run) == 0, "send");
}

guest::Figures measure(bool flood, bool counted, int requests) {
    bpf_object* object = bpf_object__open("/build/bpf/load.o");
    require(object != nullptr && bpf_object__load(object) == 0, "load the programs");
    void* memory = mmap(nullptr, sizeof(load_state), PROT_READ | PROT_WRITE, MAP_SHARED,
                        bpf_object__find_map_fd_by_name(object, ".bss"), 0);
    require(memory != MAP_FAILED, "map their state");
    auto& state = *static_cast<load_state*>(memory);
    for (std::uint32_t i = 0; i < LOAD_FRAMES; ++i) {
        write_request(state.frames[i], !flood || i % kHonestEvery == 0 ? 0x0a010000 + i
                                       : i % 2 == 0                    ? 0x0a020001
                                                                       : 0x0a030000 + i);
    }
    const unsigned wire = if_nametoindex("wire");
    const Descriptor link{counted ? bpf_link_create(program_in(object, "count"),
                                                    static_cast<int>(wire), BPF_XDP, nullptr)
                                  : -1};
    require(!counted || link, "attach the counter");
    const sched_param no_priority{};
    require(flood || sched_setscheduler(0, SCHED_IDLE, &no_priority) == 0, "give way");

    const std::int64_t start = guest::read_ns(CLOCK_MONOTONIC_RAW);
    fire(object, wire, requests, flood ? 64 : 16);
    const std::int64_t end = guest::read_ns(CLOCK_MONOTONIC_RAW);
    sleep(1);
    return {{"ns", {static_cast<double>(end - start)}},
            {"honest", {static_cast<double>(state.sent) / (flood ? kHonestEvery : 1)}},
            {"answered", {static_cast<double>(state.honest_replies)}}};
}

}  // namespace

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    if (words.size() != 3 || !guest::in_guest()) {
        throw std::invalid_argument(
            "in the guest: load-probe steady|flood counted|uncounted REQUESTS");
    }
    guest::print_json(measure(words[0] == "flood", words[1] == "counted", std::stoi(words[2])));
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "load-probe: %s\n", error.what());
    return 1;
}
