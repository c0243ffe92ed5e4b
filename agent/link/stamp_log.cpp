// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/stamp_log.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <stdexcept>

namespace meshclock::stamp_log {
namespace {

constexpr unsigned kVersion = 1;
constexpr std::array kColumns{
    "number", "source", "sent",     "remote_received", "remote_sent", "received", "anchor",
    "time",   "period", "variance", "rate_variance",   "round_trip",  "link"};

// Lines end in a word, since a number that has lost its last digits is still a number.
constexpr std::string_view kFirst = "new";
constexpr std::string_view kLater = "same";
constexpr std::string_view kRestamped = "restamped";
constexpr std::string_view kHeaderEnd = "end";

template <typename Number>
Number parse_number(std::string_view word, std::string_view what) {
    Number value{};
    const auto [end, error] = std::from_chars(word.begin(), word.end(), value);
    if (error != std::errc{} || end != word.end()) {
        throw std::invalid_argument(
            fmt::format("{} is \"{:.40}\", which the agent does not write; restore the line, or "
                        "put # before it",
                        what, word));
    }
    return value;
}

std::string_view value_of(Words words, std::string_view key) {
    for (const std::string_view word : words) {
        if (word.starts_with(key) && word.substr(key.size()).starts_with('=')) {
            return word.substr(key.size() + 1);
        }
    }
    throw std::invalid_argument(
        fmt::format("the header has no {}=; copy it from another file of this log", key));
}

std::string decode_name(std::string_view word) {
    std::string name;
    for (std::size_t i = 0; i < word.size(); ++i) {
        auto byte = static_cast<unsigned char>(word[i]);
        const std::string_view hex = word.substr(i + 1, 2);
        if (byte == '%' && hex.size() == 2 &&
            std::from_chars(hex.begin(), hex.end(), byte, 16).ptr != hex.begin()) {
            i += hex.size();
        }
        name += static_cast<char>(byte);
    }
    return word == "%" ? "" : name;
}

}  // namespace

std::string format(const Header& header) {
    std::string text = fmt::format("{} version={} nominal_period={} estimator={} release={} {}\n#",
                                   kMagic, kVersion, header.nominal.seconds,
                                   name_of(header.estimator), header.release, kHeaderEnd);
    for (const char* column : kColumns) {
        text.append(" ").append(column);
    }
    return text + '\n';
}

std::string format(const Entry& entry) {
    const auto& [source, first, exchange, estimate] = entry.sample;
    return fmt::format("{} {} {} {} {} {} {} {} {} {} {} {} {}\n", entry.number,
                       encode_name(source), exchange.sent.count, unix_ns(exchange.remote_received),
                       unix_ns(exchange.remote_sent), exchange.received.count,
                       estimate.line.anchor.count, unix_ns(estimate.line.time),
                       estimate.line.period.seconds, estimate.variance, estimate.rate_variance,
                       estimate.round_trip,
                       first                ? kFirst
                       : exchange.restamped ? kRestamped
                                            : kLater);
}

std::string encode_name(std::string_view name) {
    std::string word;
    for (const char c : name) {
        const auto byte = static_cast<unsigned char>(c);
        // A spreadsheet takes a cell that starts with "-" for a formula.
        const bool plain = (byte < 0x80 && std::isalnum(byte) != 0) ||
                           std::string_view{"._:[]"}.find(c) != std::string_view::npos ||
                           (c == '-' && !word.empty());
        word += plain ? std::string{c} : fmt::format("%{:02X}", byte);
    }
    return word.empty() ? "%" : word;
}

Header parse_header(Words words) {
    const auto version = parse_number<unsigned>(value_of(words, "version"), "the version");
    if (version != kVersion) {
        throw std::invalid_argument(fmt::format(
            "this log is of version {}, and this release reads version {}; use a newer meshclock",
            version, kVersion));
    }
    const std::string_view name = value_of(words, "estimator");
    const std::optional<EstimatorKind> estimator = estimator_named(name);
    if (!estimator) {
        throw std::invalid_argument(
            fmt::format("this release has no estimator \"{:.40}\"; use a newer meshclock", name));
    }
    return {{parse_number<double>(value_of(words, "nominal_period"), "the nominal period")},
            *estimator,
            std::string{value_of(words, "release")}};
}

Entry parse_entry(Words words) {
    if (is_cut_short(words)) {
        throw std::invalid_argument(fmt::format(
            "the row is not {} columns ending in \"{}\" or \"{}\"; restore it, or put # "
            "before it",
            kColumns.size(), kFirst, kLater));
    }
    const auto whole = [&](std::size_t i) {
        return parse_number<std::uint64_t>(words[i], kColumns[i]);
    };
    const auto time = [&](std::size_t i) {
        return from_unix_ns(parse_number<std::int64_t>(words[i], kColumns[i]));
    };
    const auto real = [&](std::size_t i) { return parse_number<double>(words[i], kColumns[i]); };
    return {whole(0),
            {.source = decode_name(words[1]),
             .first = words.back() == kFirst,
             .exchange = {{whole(2)}, time(3), time(4), {whole(5)}, words.back() == kRestamped},
             .estimate = {{{whole(6)}, time(7), {real(8)}}, real(9), real(10), real(11)}}};
}

bool is_cut_short(Words words) {
    if (!words.empty() && words.front() == kMagic) {
        return words.back() != kHeaderEnd;
    }
    return words.size() < kColumns.size() ||
           (words.back() != kFirst && words.back() != kLater && words.back() != kRestamped);
}

}  // namespace meshclock::stamp_log
