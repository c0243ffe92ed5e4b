// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/keys.hpp"

#include <fmt/format.h>
#include <nettle/hmac.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>
#include <string>

#include "auth/digest.hpp"
#include "ntp/bytes.hpp"

namespace meshclock::auth {
namespace {

// As many as 128 bits take in hexadecimal.
constexpr std::size_t kShortestSecret = 32;
constexpr std::string_view kMakeMeshKey = "make a key with `openssl rand -hex 32`";

using Words = std::vector<std::string_view>;

Siv::Key derive(std::string_view secret, std::string_view use) {
    const auto bytes = [](std::string_view text) {
        return reinterpret_cast<const std::uint8_t*>(text.data());
    };
    hmac_sha256_ctx hmac;
    hmac_sha256_set_key(&hmac, secret.size(), bytes(secret));
    hmac_sha256_update(&hmac, use.size(), bytes(use));
    return digest<SHA256_DIGEST_SIZE>(hmac_sha256_digest, &hmac);
}

bool take_prefix(std::string_view& text, std::string_view prefix) {
    const bool found = text.starts_with(prefix);
    text.remove_prefix(found ? prefix.size() : 0);
    return found;
}

Words words_of(std::string_view line) {
    constexpr std::string_view kBlanks = " \t";
    Words words;
    for (auto at = line.find_first_not_of(kBlanks); at != std::string_view::npos;
         at = line.find_first_not_of(kBlanks, at + words.back().size())) {
        words.push_back(line.substr(at, line.find_first_of(kBlanks, at) - at));
    }
    return words;
}

/// Calls `take` with each line that is not blank or a comment, and adds the place to its errors.
template <typename Take>
void for_each_line(std::string_view text, std::string_view file, std::string_view comment_marks,
                   Take take) {
    if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF") ||
        text.find('\0') != std::string_view::npos) {
        throw std::invalid_argument(
            fmt::format("{}: it is binary or UTF-16; save the keys as plain text", file));
    }
    take_prefix(text, "\xEF\xBB\xBF");
    for (unsigned number = 1; !text.empty(); ++number) {
        const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
        text.remove_prefix(line.size());
        take_prefix(text, "\r");
        take_prefix(text, "\n");
        const Words words = words_of(line);
        try {
            if (!words.empty() && comment_marks.find(words[0][0]) == std::string_view::npos) {
                take(words);
            }
        } catch (const std::invalid_argument& error) {
            throw std::invalid_argument(fmt::format("{}:{}: {}", file, number, error.what()));
        }
    }
}

template <typename Number>
bool read_number(std::string_view text, Number& value, int base) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value, base);
    return error == std::errc{} && end == text.data() + text.size();
}

std::vector<std::uint8_t> key_bytes(std::string_view text) {
    if (!take_prefix(text, "HEX:")) {
        take_prefix(text, "ASCII:");
        return {text.begin(), text.end()};
    }
    std::vector<std::uint8_t> bytes((text.size() + 1) / 2);
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        if (text.size() % 2 != 0 || !read_number(text.substr(2 * i, 2), bytes[i], 16)) {
            throw std::invalid_argument("HEX: must be followed by pairs of hexadecimal digits");
        }
    }
    return bytes;
}

Cmac ntp_key(std::uint32_t id, std::string_view type, std::string_view text) {
    if (type != "AES128" && type != "AES256") {
        // A longer word may be a key in the wrong column.
        throw std::invalid_argument(fmt::format(
            "key {} is of type {}, which is not supported; use AES128 or AES256 (RFC 8573)", id,
            type.size() <= 9 ? type : "?"));
    }
    const std::size_t size = type == "AES128" ? 16 : 32;
    const std::vector<std::uint8_t> bytes = key_bytes(text);
    if (bytes.size() != size) {
        throw std::invalid_argument(
            fmt::format("key {} has {} bytes, and {} needs {}; write HEX: and {} digits", id,
                        bytes.size(), type, size, 2 * size));
    }
    return Cmac{bytes};
}

}  // namespace

MeshKey::MeshKey(std::string_view secret)
    : id(ntp::ByteReader(derive(secret, "meshclock 1 id")).take<std::uint32_t>()),
      packets(derive(secret, "meshclock 1 packets")),
      surveys(derive(secret, "meshclock 1 surveys")) {}

MeshKeys parse_mesh_keys(std::string_view text, std::string_view file) {
    MeshKeys keys;
    for_each_line(text, file, "#", [&keys](const Words& words) {
        const auto visible = [](char letter) { return letter > ' ' && letter <= '~'; };
        if ((words.size() > 1 && words[1][0] != '#') || words[0].size() < kShortestSecret ||
            !std::ranges::all_of(words[0], visible)) {
            throw std::invalid_argument(
                fmt::format("a mesh key is one word of at least {} ASCII characters; {}",
                            kShortestSecret, kMakeMeshKey));
        }
        const MeshKey key{words[0]};
        if (find_key(keys, key.id) != nullptr) {
            throw std::invalid_argument("this key repeats an earlier one; remove it");
        }
        if (keys.size() == kMaxMeshKeys) {
            throw std::invalid_argument(
                fmt::format("there are over {} keys; remove the old ones", kMaxMeshKeys));
        }
        keys.push_back(key);
    });
    if (keys.empty()) {
        throw std::invalid_argument(fmt::format("{}: it holds no key; {}", file, kMakeMeshKey));
    }
    return keys;
}

NtpKeys parse_ntp_keys(std::string_view text, std::string_view file) {
    NtpKeys keys;
    for_each_line(text, file, "#!;%", [&keys](const Words& words) {
        std::uint32_t id = 0;
        if (words.size() < 2 || words.size() > 3 || !read_number(words[0], id, 10) || id == 0) {
            throw std::invalid_argument("write ID TYPE KEY, with an ID from 1 to 4294967295");
        }
        if (keys.size() == kMaxNtpKeys) {
            throw std::invalid_argument(
                fmt::format("there are over {} keys; remove the old ones", kMaxNtpKeys));
        }
        const std::string_view type = words.size() == 3 ? words[1] : "MD5";
        if (!keys.emplace(id, ntp_key(id, type, words.back())).second) {
            throw std::invalid_argument(fmt::format("key {} is given twice; remove one", id));
        }
    });
    return keys;
}

const MeshKey* find_key(const MeshKeys& keys, std::uint32_t id) {
    const auto found = std::ranges::find(keys, id, &MeshKey::id);
    return found == keys.end() ? nullptr : &*found;
}

}  // namespace meshclock::auth
