// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads JSON as a stream of events, because only then are a number's own digits to be had. A
// double would round a Unix time to 240 ns.
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <limits>
#include <sstream>

#include "analysis/decimal.hpp"
#include "analysis/measurements.hpp"

namespace meshclock::analysis {
namespace {

class JsonRecord : public Record {
public:
    JsonRecord(const Measurements& file, std::size_t line) : file_(&file), line_(line) {}

    void set(const std::string& field, const std::string& value) { fields_[field] = value; }

    [[nodiscard]] std::size_t line() const override { return line_; }
    [[nodiscard]] bool has(std::string_view field) const override {
        const auto found = fields_.find(field);
        return found != fields_.end() && !found->second.empty();
    }
    [[nodiscard]] std::string text(std::string_view field) const override {
        if (!has(field)) {
            throw file_->error(line_, fmt::format("this link has no \"{}\"; add it", field));
        }
        return fields_.find(field)->second;
    }
    [[nodiscard]] double number(std::string_view field) const override {
        if (const std::optional<double> value = decimal(field).to_double()) {
            return *value;
        }
        throw refusal(field, "is out of range");
    }
    [[nodiscard]] Duration seconds(std::string_view field) const override {
        const Decimal value = decimal(field);
        const std::optional<std::uint64_t> ns = value.scaled(9);
        if (!ns || *ns > std::numeric_limits<std::int64_t>::max()) {
            throw refusal(field, "is too large; give it in seconds");
        }
        return Duration{static_cast<std::int64_t>(*ns) * (value.negative ? -1 : 1)};
    }

private:
    [[nodiscard]] Decimal decimal(std::string_view field) const {
        const std::optional<Decimal> value = Decimal::parse(text(field));
        if (!value || value->mark == ',') {
            throw refusal(field, "is not a number");
        }
        return *value;
    }
    [[nodiscard]] std::runtime_error refusal(std::string_view field, const char* problem) const {
        return file_->error(line_, fmt::format("{} \"{}\" {}", field, text(field), problem));
    }

    const Measurements* file_;
    std::size_t line_;
    std::map<std::string, std::string, std::less<>> fields_;
};

/// Takes {"version": 1, "references": [NAME...], "links": [LINK...]}, or just [LINK...]. Other
/// keys are passed over.
class Reader : public nlohmann::json::json_sax_t {
public:
    Reader(const std::string& text, Measurements& into) : text_(text), stream_(text), into_(into) {}

    void read() { nlohmann::json::sax_parse(stream_, this, kJson, true, true); }

    bool null() override { return value(""); }
    bool boolean(bool truth) override { return value(truth ? "true" : "false"); }
    bool number_integer(number_integer_t whole) override { return value(std::to_string(whole)); }
    bool number_unsigned(number_unsigned_t whole) override { return value(std::to_string(whole)); }
    bool number_float(number_float_t, const string_t& digits) override { return value(digits); }
    bool string(string_t& text) override { return value(text); }
    bool binary(binary_t&) override { return true; }

    bool start_object(std::size_t) override {
        if (at_link()) {
            link_.emplace(into_, line());
        }
        descend("");
        return true;
    }
    bool key(string_t& name) override {
        path_.back() = name;
        return true;
    }
    bool end_object() override {
        path_.pop_back();
        if (link_ && at_link()) {
            into_.add(*link_);
            link_.reset();
        }
        return true;
    }
    bool start_array(std::size_t) override {
        refuse_in_place_of_link();
        descend(kItem);
        return true;
    }
    bool end_array() override {
        path_.pop_back();
        return true;
    }

    bool parse_error(std::size_t, const std::string&,
                     const nlohmann::json::exception& error) override {
        const std::string_view what = error.what();
        const std::size_t cause = what.find(": ");
        throw into_.error(line(), what.substr(cause == std::string_view::npos ? 0 : cause + 2));
    }

private:
    static constexpr auto kJson = nlohmann::json::input_format_t::json;
    static constexpr const char* kItem = "[]";
    static constexpr std::size_t kMaxDepth = 256;

    void descend(const char* key) {
        if (path_.size() == kMaxDepth) {
            throw into_.error(
                line(),
                fmt::format("this is nested over {} deep; give a list of links", kMaxDepth));
        }
        path_.emplace_back(key);
    }

    bool value(const std::string& text) {
        refuse_in_place_of_link();
        if (link_ && path_.size() == link_depth() + 1) {
            link_->set(path_.back(), text);
        } else if (path_.front() == "references" || path_.front() == "reference") {
            into_.add_reference(text);
        } else if (path_.front() == "version" && text != "1" && text != "1.0") {
            throw into_.error(line(), "this meshclock reads only version 1; upgrade it");
        }
        return true;
    }

    [[nodiscard]] std::size_t link_depth() const { return path_.front() == "links" ? 2 : 1; }
    [[nodiscard]] bool at_link() const {
        return !path_.empty() && path_.size() == link_depth() && path_.back() == kItem;
    }
    void refuse_in_place_of_link() {
        if (at_link()) {
            throw into_.error(line(), R"(a link must be an object, such as {"from": "a", ...})");
        }
    }

    /// Where the parser has got to.
    std::size_t line() {
        const std::streamoff reached = stream_.rdbuf()->pubseekoff(0, std::ios::cur, std::ios::in);
        line_ += std::count(text_.begin() + counted_, text_.begin() + reached, '\n');
        counted_ = reached;
        return line_;
    }

    const std::string& text_;
    std::istringstream stream_;
    Measurements& into_;
    std::vector<std::string> path_;  ///< The key of each open object, and kItem for each array.
    std::optional<JsonRecord> link_;
    std::streamoff counted_ = 0;
    std::size_t line_ = 1;
};

}  // namespace

void read_json_measurements(const std::string& text, Measurements& into) {
    Reader(text, into).read();
}

}  // namespace meshclock::analysis
