// SPDX-License-Identifier: MIT OR GPL-2.0
// The input of `meshclock solve`: link measurements, from a table or from JSON.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "analysis/minimum_filter.hpp"
#include "base/units.hpp"

namespace meshclock::analysis {

/// The most by which two clocks may differ. Three such differences still add up in 64 bits.
constexpr Duration kLargestOffset = 3'000'000'000s;

/// A row of a table, or an object in JSON. Each reader throws if its field is missing or bad.
class Record {
public:
    virtual ~Record() = default;

    [[nodiscard]] virtual std::size_t line() const = 0;
    [[nodiscard]] virtual bool has(std::string_view field) const = 0;
    [[nodiscard]] virtual std::string text(std::string_view field) const = 0;
    [[nodiscard]] virtual double number(std::string_view field) const = 0;
    [[nodiscard]] virtual Duration seconds(std::string_view field) const = 0;
};

/// Everything measured between two nodes, in either direction.
struct MeasuredLink {
    std::size_t from = 0;
    std::size_t to = 0;
    std::size_t line = 0;  ///< Of its first record.
    ctp::MinimumFilter filter{};
    std::optional<double> variance{};
};

class Measurements {
public:
    explicit Measurements(std::string file) : file_(std::move(file)) {}

    void add(const Record& record);
    void add_reference(std::string name) { references_.push_back(std::move(name)); }

    /// "FILE:LINE: problem", to be thrown.
    [[nodiscard]] std::runtime_error error(std::size_t line, std::string_view problem) const;

    [[nodiscard]] const std::string& file() const { return file_; }
    /// In order of first mention.
    [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
    [[nodiscard]] std::optional<std::size_t> node_named(const std::string& name) const;
    [[nodiscard]] const std::vector<MeasuredLink>& links() const { return links_; }
    [[nodiscard]] const std::vector<std::string>& references() const { return references_; }

private:
    std::size_t node_for(const std::string& name);
    [[nodiscard]] Duration difference(const Record& record, std::string_view later,
                                      std::string_view earlier) const;

    std::string file_;
    std::vector<std::string> names_;
    std::unordered_map<std::string, std::size_t> nodes_;
    std::vector<MeasuredLink> links_;
    std::map<std::pair<std::size_t, std::size_t>, std::size_t> link_between_;
    std::vector<std::string> references_;
};

/// Takes JSON if `text` begins as JSON does, and a table otherwise.
Measurements read_measurements(const std::string& file, std::string text);

void read_json_measurements(const std::string& text, Measurements& into);

}  // namespace meshclock::analysis
