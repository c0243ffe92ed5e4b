// SPDX-License-Identifier: MIT OR GPL-2.0
// Text files as editors and spreadsheets save them. Their text comes without a byte-order mark, in
// UTF-8 if it was UTF-16 or UTF-32, and with every line ending in a line feed alone.
#pragma once

#include <iconv.h>

#include <functional>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>

#include "host/process/input_file.hpp"

namespace meshclock {

/// Decodes a file piece by piece. Throws UnfitFile if it is not text.
class TextDecoder {
public:
    /// `name` is for messages.
    explicit TextDecoder(std::string name) : name_(std::move(name)) {}

    /// Moves what can be decoded from `bytes` to the end of `text`. The rest must be offered again.
    void decode(std::string& bytes, bool last, std::string& text);

private:
    struct Close {
        void operator()(iconv_t converter) const { iconv_close(converter); }
    };

    std::string to_utf8(std::string& bytes, bool last);
    [[noreturn]] void refuse_encoding() const;

    std::string name_;
    bool started_ = false;
    const char* encoding_ = nullptr;  ///< Null for a superset of ASCII.
    std::unique_ptr<void, Close> converter_;
    std::size_t converted_ = 0;  ///< In bytes.
    bool after_return_ = false;
};

/// Gives a text line by line. Of a file it holds one line at a time, which the kind's limit is for.
class LineReader {
public:
    LineReader(const std::string& path, const FileKind& kind);
    /// Of text that is decoded already.
    LineReader(std::string name, std::string text);

    [[nodiscard]] const std::string& name() const { return name_; }
    /// Of the last line, from 1.
    [[nodiscard]] std::size_t number() const { return number_; }

    /// It lasts until the next call. Empty at the end.
    std::optional<std::string_view> next();

private:
    void read_more();

    std::string name_;
    std::optional<InputFile> file_;  ///< Until its end.
    TextDecoder decoder_{name_};
    std::string bytes_;
    std::string text_;
    std::size_t start_ = 0;  ///< Of the next line in `text_`.
    std::size_t number_ = 0;
};

std::string decode_text(const std::string& name, std::string bytes);

/// A file's whole text. It throws as InputFile does.
std::string read_text(const std::string& path, const FileKind& kind);

/// Replaces what the file holds with what `fill` writes.
void write_text(const std::string& path, const std::function<void(std::ostream&)>& fill);
void write_text(const std::string& path, const std::string& text);

}  // namespace meshclock
