// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/text_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <utility>

#include "base/text.hpp"

namespace meshclock {
namespace {

using namespace std::string_view_literals;

// Compressed files and spreadsheets have a zero byte well within this.
constexpr std::size_t kBinaryProbe = 128;
constexpr std::size_t kWidestCharacter = 4;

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

}  // namespace

void TextDecoder::refuse_encoding() const {
    throw UnfitFile(fmt::format("{}: cannot be decoded as {} from byte {}; save it as UTF-8",
                                printable(name_), encoding_, converted_));
}

std::string TextDecoder::to_utf8(std::string& bytes, bool last) {
    if (!converter_) {
        iconv_t opened = iconv_open("UTF-8", encoding_);
        if (reinterpret_cast<std::intptr_t>(opened) == -1) {
            refuse_encoding();
        }
        converter_.reset(opened);
    }
    std::string text(bytes.size() * 2, '\0');
    char* in = bytes.data();
    char* out = text.data();
    std::size_t in_left = bytes.size();
    std::size_t out_left = text.size();
    iconv(converter_.get(), &in, &in_left, &out, &out_left);
    converted_ += bytes.size() - in_left;
    if (in_left >= (last ? 1 : kWidestCharacter)) {
        refuse_encoding();
    }
    bytes.erase(0, bytes.size() - in_left);
    text.resize(text.size() - out_left);
    return text;
}

void TextDecoder::decode(std::string& bytes, bool last, std::string& text) {
    if (!started_) {
        if (!last && bytes.size() <= (kBinaryProbe + 1) * kWidestCharacter) {
            return;
        }
        encoding_ = wide_encoding(bytes);
    }
    std::string piece = encoding_ != nullptr ? to_utf8(bytes, last) : std::exchange(bytes, {});
    if (!std::exchange(started_, true)) {
        if (piece.starts_with("\xef\xbb\xbf")) {
            piece.erase(0, 3);
        }
        if (piece.find('\0') < kBinaryProbe) {
            throw UnfitFile(fmt::format("{}: is not a text file; unpack it, or save it as text",
                                        printable(name_)));
        }
    }
    std::size_t size = 0;
    for (const char c : piece) {
        if (c != '\n' || !after_return_) {
            piece[size++] = c == '\r' ? '\n' : c;
        }
        after_return_ = c == '\r';
    }
    text.append(piece, 0, size);
}

LineReader::LineReader(const std::string& path, const FileKind& kind)
    : name_(path), file_(std::in_place, path, kind) {}

LineReader::LineReader(std::string name, std::string text)
    : name_(std::move(name)), text_(std::move(text)) {}

std::optional<std::string_view> LineReader::next() {
    while (file_ && text_.find('\n', start_) == std::string::npos) {
        read_more();
    }
    if (start_ >= text_.size()) {
        return std::nullopt;
    }
    const std::string_view rest = std::string_view{text_}.substr(start_);
    const std::string_view line = rest.substr(0, rest.find('\n'));
    start_ += line.size() + 1;
    ++number_;
    return line;
}

void LineReader::read_more() {
    text_.erase(0, std::exchange(start_, 0));
    const FileKind& kind = file_->kind();
    if (text_.size() > kind.max_bytes()) {
        // A power cut can leave any length of zeros in place of text, and one says as much.
        const auto both_zero = [](char a, char b) { return a == '\0' && b == '\0'; };
        text_.erase(std::unique(text_.begin(), text_.end(), both_zero), text_.end());
    }
    if (text_.size() > kind.max_bytes()) {
        throw UnfitFile(fmt::format(
            "{}:{}: the line is over {} MiB, too long for {}; check that it is the right file",
            printable(name_), number_ + 1, kind.mebibytes, kind.noun));
    }
    const bool more = file_->read_block(bytes_);
    decoder_.decode(bytes_, !more, text_);
    if (!more) {
        file_.reset();
    }
}

std::string decode_text(const std::string& name, std::string bytes) {
    std::string text;
    TextDecoder{name}.decode(bytes, true, text);
    return text;
}

std::string read_text(const std::string& path, const FileKind& kind) {
    InputFile file{path, kind};
    return decode_text(path, file.read_all());
}

void write_text(const std::string& path, const std::function<void(std::ostream&)>& fill) {
    std::ofstream file(path);
    if (file) {
        fill(file);
    }
    if (!file.flush()) {
        throw SystemError(errno, "write " + path, "name another file");
    }
}

void write_text(const std::string& path, const std::string& text) {
    write_text(path, [&text](std::ostream& file) { file << text; });
}

}  // namespace meshclock
