// SPDX-License-Identifier: MIT OR GPL-2.0
// As much of HTTP/1 as serving a few pages takes.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace meshclock::http {

constexpr std::size_t kLongestRequest = 8192;

enum class Status {
    ok = 200,
    bad = 400,
    not_found = 404,
    wrong_method = 405,
    too_long = 431,
    unavailable = 503
};

struct Request {
    Status status = Status::bad;
    bool wants_body = true;
    std::string path{};

    bool operator==(const Request&) const = default;
};

/// What a client that has sent `bytes` asks for. Nothing, while the request is unfinished. Further
/// bytes never change the result.
inline std::optional<Request> parse_request(std::string_view bytes) {
    constexpr auto npos = std::string_view::npos;
    bytes = bytes.substr(0, kLongestRequest);
    if (bytes.find("\n\r\n") == npos && bytes.find("\n\n") == npos) {
        return bytes.size() == kLongestRequest ? std::optional{Request{Status::too_long}}
                                               : std::nullopt;
    }
    const std::string_view line = bytes.substr(0, bytes.find('\n'));
    const std::size_t first = line.find(' ');
    const std::size_t last = line.rfind(' ');
    if (first == last || !line.substr(last).starts_with(" HTTP/1.")) {
        return Request{Status::bad};
    }
    const std::string_view method = line.substr(0, first);
    if (method != "GET" && method != "HEAD") {
        return Request{Status::wrong_method};
    }
    std::string_view target = line.substr(first + 1, last - first - 1);
    target = target.substr(0, target.find('?'));
    if (constexpr std::string_view scheme = "http://"; target.starts_with(scheme)) {
        target.remove_prefix(std::min(target.find('/', scheme.size()), target.size()));
    }
    return Request{Status::ok, method == "GET", std::string{target}};
}

}  // namespace meshclock::http
