// SPDX-License-Identifier: MIT OR GPL-2.0
// What `meshclock mesh` asks a node, and the answer: the node's clock and a page of its sources.
// docs/protocol.md gives the layout. Doubles are seconds, or fractions for rates.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "base/units.hpp"
#include "source/report.hpp"

namespace meshclock::survey {

/// With its envelope, a question fits the smallest IPv6 packet. It is padded to this size, since no
/// answer is larger than its question.
constexpr std::size_t kQuestionSize = 1152;
constexpr std::size_t kMostSources = 1024;

struct Question {
    std::uint64_t nonce = 0;
    std::uint16_t first = 0;  ///< The number of the first source wanted.
};

struct Measurement {
    Duration offset{};     ///< The source's raw time (UTC, unless it is a peer) less the node's.
    double rate = 0;       ///< At which that grows.
    double lopsided = 0;   ///< To add to the offset, for what a symmetric path would give.
    double noise = 0;      ///< The estimator's standard deviation.
    double deviation = 0;  ///< By which the node weighs the link.
    double round_trip = 0;
};

/// Kinds and states are words, so that a later release may add some.
struct Source {
    std::string name;
    std::string kind;
    std::string state;
    bool in_use = false;
    std::optional<Endpoint> address;
    std::uint64_t incarnation = 0;  ///< Zero unless it has answered as a peer.
    std::optional<Measurement> measurement;
};

struct Clock {
    Timestamp time;
    double rate = 0;  ///< Against the raw timescale.
    double bound = 0;
    double error = 0;
    std::uint16_t hops = 0;
};

/// All that it holds is as of `raw_time`.
struct Page {
    Question question;
    std::uint16_t total = 0;  ///< Of the node's sources.
    std::uint64_t incarnation = 0;
    Timestamp raw_time;
    std::string name;
    std::string status;
    std::optional<Clock> clock;
    std::vector<Source> sources;
    std::optional<FleetSummary> fleet{};
};

std::vector<std::uint8_t> write_question(const Question& question);

/// These two give nothing for another version, or for bytes that are cut short or impossible.
std::optional<Question> parse_question(std::span<const std::uint8_t> bytes);
std::optional<Page> parse_page(std::span<const std::uint8_t> bytes);

/// Writes as many of the sources as fit, and returns the length: zero if even the head does not.
std::size_t write_page(const Page& page, std::span<std::uint8_t> out);

/// Returns the length written, which is at most the question's. Zero means no answer.
std::size_t answer(std::span<const std::uint8_t> question, const NodeReport& report,
                   std::span<std::uint8_t> out);

}  // namespace meshclock::survey
