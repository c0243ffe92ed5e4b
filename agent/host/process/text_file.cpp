// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/text_file.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <fstream>
#include <memory>
#include <stdexcept>
#include <string_view>
#include <system_error>

namespace meshclock {
namespace {

using namespace std::string_view_literals;

// Also ends the reading of an endless file, such as a device.
constexpr std::size_t kMaxMebibytes = 1024;
// Compressed files and spreadsheets have a zero byte well within this.
constexpr std::size_t kBinaryProbe = 128;

/// The name of the encoding if it is not a superset of ASCII.
const char* wide_encoding(std::string_view bytes) {
    if (bytes.starts_with("\xff\xfe\0\0"sv)) {
        return "UTF-32LE";
    }
    if (bytes.starts_with("\0\0\xfe\xff"sv)) {
        return "UTF-32BE";
    }
    const auto zero_only_at = [bytes](std::size_t first) {
        return bytes.size() >= 4 && bytes[first] == 0 && bytes[first + 2] == 0 &&
               bytes[1 - first] != 0 && bytes[3 - first] != 0;
    };
    if (bytes.starts_with("\xff\xfe") || zero_only_at(1)) {
        return "UTF-16LE";
    }
    return bytes.starts_with("\xfe\xff") || zero_only_at(0) ? "UTF-16BE" : nullptr;
}

std::string to_utf8(const std::string& name, std::string bytes, const char* encoding) {
    std::string text(bytes.size() * 2, '\0');
    char* in = bytes.data();
    char* out = text.data();
    std::size_t in_left = bytes.size();
    std::size_t out_left = text.size();
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) != -1) {
        iconv(converter, &in, &in_left, &out, &out_left);
        iconv_close(converter);
    }
    if (in_left != 0) {
        throw std::runtime_error(
            fmt::format("{}: cannot be decoded as {} from byte {}; save it as UTF-8", name,
                        encoding, bytes.size() - in_left));
    }
    text.resize(text.size() - out_left);
    return text;
}

void unify_line_ends(std::string& text) {
    std::size_t size = 0;
    bool after_return = false;
    for (const char c : text) {
        if (c != '\n' || !after_return) {
            text[size++] = c == '\r' ? '\n' : c;
        }
        after_return = c == '\r';
    }
    text.resize(size);
}

std::runtime_error unreadable(const std::string& path) {
    return std::runtime_error(
        fmt::format("cannot read {}: {}", path, std::generic_category().message(errno)));
}

std::string read_all(const std::string& name, std::FILE* file) {
    std::string bytes;
    std::array<char, 65536> block{};
    while (const std::size_t size = std::fread(block.data(), 1, block.size(), file)) {
        bytes.append(block.data(), size);
        if (bytes.size() > kMaxMebibytes << 20) {
            throw std::runtime_error(
                fmt::format("{}: is larger than {} MiB; split it", name, kMaxMebibytes));
        }
    }
    if (std::ferror(file) != 0) {
        throw unreadable(name);
    }
    return bytes;
}

}  // namespace

std::string decode_text(const std::string& name, std::string bytes) {
    if (const char* encoding = wide_encoding(bytes)) {
        bytes = to_utf8(name, std::move(bytes), encoding);
    }
    if (bytes.starts_with("\xef\xbb\xbf")) {
        bytes.erase(0, 3);
    }
    if (bytes.find('\0') < kBinaryProbe) {
        throw std::runtime_error(
            fmt::format("{}: is not a text file; unpack it, or export it as CSV", name));
    }
    unify_line_ends(bytes);
    return bytes;
}

std::string read_text(const std::string& path) {
    if (path == "-") {
        return decode_text(path, read_all(path, stdin));
    }
    const auto close = [](std::FILE* file) { std::fclose(file); };
    const std::unique_ptr<std::FILE, decltype(close)> file{std::fopen(path.c_str(), "rb")};
    if (!file) {
        throw unreadable(path);
    }
    return decode_text(path, read_all(path, file.get()));
}

void write_text(const std::string& path, const std::string& text) {
    std::ofstream file(path);
    if (!(file << text << std::flush)) {
        throw std::runtime_error(fmt::format("cannot write {}: {}; name another file", path,
                                             std::generic_category().message(errno)));
    }
}

}  // namespace meshclock
