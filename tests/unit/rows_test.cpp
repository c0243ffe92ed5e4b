// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/rows.hpp"

#include "analysis/statistics.hpp"
#include "catch.hpp"

using namespace meshclock;
using namespace meshclock::analysis;
using namespace std::string_literals;

namespace {

Rows rows_of(const std::string& bytes) {
    return Rows{LineReader{"t", decode_text("t", bytes)}};
}

std::string utf16(const std::string& ascii, bool big_endian) {
    std::string wide;
    for (const char c : ascii) {
        wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
    }
    return wide;
}

std::string error_in_column(const std::string& bytes, std::size_t column) {
    return error_of([&] {
        const Rows rows = rows_of(bytes);
        for (const Row& row : rows.sample()) {
            (void)rows.number(row, column, "x");
        }
    });
}

}  // namespace

TEST_CASE("a table reads the same however it was saved") {
    const std::string bytes = GENERATE(
        "a 1 2.5\nb 3 -4.25\n"s, "  a \t 1   2.5\nb\t3 -4.25"s, "a\t1\t2.5\nb\t3\t-4.25\n"s,
        "a,1,2.5\r\nb,3,-4.25\r\n"s, "a, 1, 2.5\rb, 3, -4.25\r"s, "a;1;2,5\nb;3;-4,25\n"s,
        "a 1,0 2,5\nb 3,0 -4,25\n"s, "\"a\",\"1\",\"2,5\"\n\"b\",\"3\",\"-4,25\"\n"s,
        "| n | i | x |\n|---|--:|---|\n| a | 1 | 2.5 |\n| b | 3 | -4.25 |\n"s,
        "Links, as of May 2026\n\nn,i,x\na,1,2.5,,\n,,\n# no\nb,3,-4.25 # yes\n"s,
        "Run 7 of the day\nn i x\na 1 25e-1\n\nb +3 \u22124.25\n"s,
        "sep=;\nn;i;x\na;1;2.5\nb;3;-4.25\n"s, "\xef\xbb\xbf"s + "a,1,2.5\nb,3,-4.25\n",
        "\xff\xfe" + utf16("a\t1\t2.5\r\nb\t3\t-4.25\r\n", false),
        "\xfe\xff" + utf16("a,1,2.5\nb,3,-4.25", true), utf16("a,1,2.5\nb,3,-4.25", false));
    CAPTURE(bytes);
    const Rows rows = rows_of(bytes);
    REQUIRE(rows.sample().size() == 2);
    CHECK(rows.sample()[0].cells.size() == 3);
    CHECK(rows.text(rows.sample()[0], 0, "n") == "a");
    CHECK(rows.number(rows.sample()[0], 2, "x") == 2.5);
    CHECK(rows.counter(rows.sample()[1], 1, "i").count == 3);
    CHECK(rows.seconds(rows.sample()[1], 2, "x") == -4250ms);
}

TEST_CASE("names keep their blanks, quotes and separators") {
    const Rows rows = rows_of("From,Round trip\nrack #2,1\n\"a,\"\"b\"\"\",2\n");
    CHECK(rows.sample()[0].cells[0] == "rack #2");
    CHECK(rows.sample()[1].cells[0] == "a,\"b\"");
    CHECK(rows.column("round_trip") == 1);
    CHECK(!rows.column("to"));
    CHECK(rows_of("from,to,x\nal;pha,b,1\nb,c,2\n").sample().at(0).cells[0] == "al;pha");
}

TEST_CASE("a bad row is named by its line, even when it is the first") {
    CHECK(error_in_column("# c\n\n1 2 3\r\n4 x 6\n", 1).starts_with("t:4: x (column 2) is \"x\""));
    CHECK(error_in_column("1 2x 3 4\n5 6 7 8\n", 1).starts_with("t:1:"));
    CHECK(error_in_column("a,b,oops,1\na,c,2,1\n", 2).starts_with("t:1:"));
    CHECK(
        error_in_column("n,m,x,y\na,1\na,c,2,1\n", 2).starts_with("t:2: x (column 3) is missing"));
    CHECK(error_in_column("n,m,x\n\"a\nb\",c,1\nd,e,2\n", 2).starts_with("t:2:"));
    CHECK(error_in_column("1 000;2 000;3.000.000\n4;5;6\n", 1).starts_with("t:1:"));
    CHECK(error_in_column("1,2,3\n4,,6\n", 1).starts_with("t:2:"));
    CHECK(error_in_column("1 2\n3 4\ntotal\n", 0).starts_with("t:3:"));
    CHECK(error_in_column("1 2\n3 nan\n", 1).starts_with("t:2:"));
    CHECK(error_in_column("1 2\n3 1e999\n", 1).starts_with("t:2:"));
}

TEST_CASE("a comma that may group thousands is not guessed at") {
    CHECK(error_in_column("a\t1,234\n", 1).find("thousands") != std::string::npos);
    CHECK(error_in_column("a;1,234;0.5\n", 1).find("thousands") != std::string::npos);
    CHECK(error_in_column("a;1,234\n", 1).empty());
}

TEST_CASE("counters and times are read to their last digit") {
    const Rows rows = rows_of(
        "18446744073709551615 1483210800.401076641 1.4832108004010766415e9 "
        "18446744073709551616 1.30328E+15 2.5 1e10\n");
    const Row& row = rows.sample().at(0);
    CHECK(rows.counter(row, 0, "c").count == 18446744073709551615U);
    CHECK(rows.seconds(row, 1, "t").count() == 1483210800401076641);
    CHECK(rows.seconds(row, 2, "t").count() == 1483210800401076642);
    for (const std::size_t column : {3, 4, 5}) {
        CHECK(!error_of([&] { (void)rows.counter(row, column, "c"); }).empty());
    }
    CHECK(!error_of([&] { (void)rows.seconds(row, 6, "t"); }).empty());
}

TEST_CASE("text decodes the same wherever its blocks end") {
    const std::string filler(600, 'x');
    const std::string bytes = GENERATE_COPY(
        "\xef\xbb\xbf" + filler + "\r\n\U0001f552\r\r\nb",
        "\xff\xfe" + utf16(filler + "\r\n", false) + "\x3d\xd8\x52\xdd" + utf16("\r\r\nb", false));
    TextDecoder decoder{"t"};
    std::string pending;
    std::string text;
    for (const char byte : bytes) {
        decoder.decode(pending += byte, false, text);
    }
    decoder.decode(pending, true, text);
    CHECK(text == filler + "\n\U0001f552\n\nb");
}

TEST_CASE("every row of a long table is given once, with its line") {
    std::string text = "n,x\n";
    for (int i = 0; i < 500; ++i) {
        text += std::to_string(i) + ",1\n# no\n";
    }
    Rows rows = rows_of(text);
    std::size_t count = 0;
    for (; const auto row = rows.next(); ++count) {
        REQUIRE(row->cells[0] == std::to_string(count));
        REQUIRE(row->line == 2 * count + 2);
    }
    CHECK(count == 500);
}

TEST_CASE("the quantiles of more values than are kept stand for all of them") {
    Quantiles quantiles;
    constexpr std::size_t kCount = 8 * Quantiles::kKept;
    for (std::size_t i = 0; i < kCount; ++i) {
        quantiles.add(static_cast<double>(i) / kCount);
    }
    CHECK(quantiles.at(0.25) == Approx(0.25).margin(0.01));
    CHECK(quantiles.at(0.5) == Approx(0.5).margin(0.01));
}

TEST_CASE("what is not text is refused as such") {
    CHECK(error_of([] { rows_of("\x1f\x8b\x08\0\0\0"s); }).starts_with("t: is not a text file"));
    CHECK(error_of([] { rows_of("\xff\xfe\x31"s); }).starts_with("t: cannot be decoded"));
    CHECK(error_of([] {
              read_text("/", {"a table", 1, FileKind::From::any_file});
          }).starts_with("cannot read /"));
}
