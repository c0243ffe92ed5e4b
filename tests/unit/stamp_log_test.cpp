// SPDX-License-Identifier: MIT OR GPL-2.0
// The stamp log, from the writer through the files to replay.
#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <future>

#include "analysis/replay.hpp"
#include "catch.hpp"
#include "host/stamp/stamp_log_file.hpp"
#include "host/stamp/stamp_log_queue.hpp"

using namespace meshclock;
using namespace meshclock::analysis;
namespace fs = std::filesystem;

namespace {

constexpr Period kNominal{1 / 2'899'999'123.0};

std::string text_in(const std::string& path) {
    return read_text(path, {"a log", 16, FileKind::From::regular_file});
}

struct Folder {
    Folder() { REQUIRE(mkdtemp(name.data()) != nullptr); }
    ~Folder() { fs::remove_all(name); }

    [[nodiscard]] std::string log() const { return name + "/stamps"; }
    [[nodiscard]] ReplayedRecording read(const ReplayOptions& options = {}) const {
        return replay(log(), {}, options);
    }

    std::string name = fs::temp_directory_path() / "meshclock-XXXXXX";
};

/// One run of an agent with one source. Its counter is about to wrap.
class Agent {
public:
    explicit Agent(const Folder& folder, StampLogLimits limits = {},
                   EstimatorKind kind = EstimatorKind::adaptive)
        : file_(folder.log(), kNominal, kind, limits), estimator_(make_estimator(kind, kNominal)) {}

    /// Returns what the operator was told.
    std::vector<std::string> poll(int times, const std::string& source = "ntp.example") {
        std::vector<std::string> news;
        for (; times > 0; --times, ++polls_) {
            const Cycles sent = Cycles{0}.plus((polls_ - 5) * 2'900'000'000);
            const Timestamp there =
                from_unix_ns(1'800'000'000'000'000'000) + polls_ * 1s + (polls_ * 7919 % 101) * 1us;
            const Exchange exchange{sent, there, there + 5us,
                                    sent.plus(900'000 + polls_ % 7 * 9000)};
            const LinkSample sample{source, polls_ == 0, exchange, estimator_->add(exchange)};
            if (auto line = file_.append({static_cast<std::uint64_t>(polls_), sample})) {
                news.push_back(*line);
            }
        }
        return news;
    }

private:
    StampLogFile file_;
    std::unique_ptr<LinkEstimator> estimator_;
    std::int64_t polls_ = 0;
};

/// Writes past this size are cut short or fail, as on a full disk.
class SizeLimit {
public:
    explicit SizeLimit(rlim_t bytes) : handler_(std::signal(SIGXFSZ, SIG_IGN)) {
        getrlimit(RLIMIT_FSIZE, &before_);
        const rlimit limit{bytes, before_.rlim_max};
        setrlimit(RLIMIT_FSIZE, &limit);
    }
    ~SizeLimit() {
        setrlimit(RLIMIT_FSIZE, &before_);
        std::signal(SIGXFSZ, handler_);
    }

private:
    void (*handler_)(int);
    rlimit before_{};
};

void replace_in(const std::string& path, const std::string& from, const std::string& to) {
    std::string text = text_in(path);
    write_text(path, text.replace(text.find(from), from.size(), to));
}

bool has(const std::string& text, std::string_view part) {
    return text.find(part) != std::string::npos;
}

}  // namespace

TEST_CASE("replay gives a rotated log's estimates again, to the last bit") {
    const Folder folder;
    const auto kind = GENERATE(EstimatorKind::adaptive, EstimatorKind::tsc_ntp);
    Agent{folder, {2000, 20}, kind}.poll(120);
    const auto [recording, links] = folder.read();
    CHECK(recording.files.size() > 10);
    CHECK(fs::file_size(folder.log() + ".1") <= 2000);
    CHECK(recording.warnings.empty());
    REQUIRE(links.size() == 1);
    const Replay& result = links[0];
    CHECK(result.estimator == kind);
    CHECK(result.exchanges == 120);
    CHECK(result.mismatches == 0);
    CHECK(replay(folder.log() + ".2", {}, {}).recording.files.size() == recording.files.size() - 2);
}

TEST_CASE("replay notices a logged estimate that is a nanosecond off") {
    const Folder folder;
    Agent{folder}.poll(10);
    const Timestamp last = folder.read().links.at(0).last.estimate.line.time;
    std::string text = text_in(folder.log());
    const std::string digits = std::to_string(unix_ns(last));
    write_text(folder.log(), text.replace(text.rfind(digits), digits.size(),
                                          std::to_string(unix_ns(last + 1ns))));
    CHECK(folder.read().links.at(0).mismatches == 1);
    CHECK(!folder.read({.estimator = EstimatorKind::tsc_ntp}).links.at(0).mismatches);
}

TEST_CASE("replay says when the start of a log has been rotated away") {
    const Folder folder;
    const unsigned old_files = GENERATE(0, 2);
    Agent{folder, {2000, old_files}}.poll(100);
    const auto [recording, links] = folder.read();
    CHECK(recording.files.size() == old_files + 1);
    CHECK(has(recording.warnings.at(0), "rotated away"));
    CHECK(!links.at(0).mismatches);
}

TEST_CASE("a line cut short at any byte costs that line and no other, even after a restart") {
    const Folder folder;
    Agent{folder}.poll(3);
    const std::string whole = text_in(folder.log());
    const std::size_t last_line = whole.rfind('\n', whole.size() - 2) + 1;
    for (std::size_t size = 1; size < whole.size() - 1; ++size) {
        CAPTURE(size);
        write_text(folder.log(), whole.substr(0, size));
        if (size > last_line) {
            CHECK(has(folder.read().recording.warnings.at(0), "stamps:5: the line is cut short"));
        }
        Agent{folder}.poll(2);
        const auto [recording, links] = folder.read();
        CHECK(links.back().exchanges == 2);
        CHECK(links.front().mismatches == 0);
        CHECK((size < last_line || links.front().exchanges == 2));
    }
}

TEST_CASE("a full disk is reported once, spoils nothing, and leaves a gap that replay names") {
    const Folder folder;
    Agent agent{folder};
    agent.poll(5);
    const std::string before = text_in(folder.log());
    std::vector<std::string> news;
    {
        const SizeLimit full{before.size() + 50};
        news = agent.poll(3);
    }
    CHECK(news.size() == 1);
    CHECK(text_in(folder.log()) == before);
    CHECK(has(agent.poll(2).at(0), "3 exchanges are missing"));

    const auto [recording, links] = folder.read();
    CHECK(has(recording.warnings.at(0), "stamps:8: exchanges are missing"));
    CHECK(links.at(0).mismatches == 0);
    CHECK(!links.at(1).mismatches);
}

TEST_CASE("a stuck disk costs the oldest rows, which are counted, and the rest are written") {
    const Folder folder;
    StampLogFile file{folder.log(), kNominal, EstimatorKind::adaptive};
    std::promise<void> stuck;
    std::promise<void> freed;
    std::vector<std::string> from_file;
    std::vector<std::string> from_queue;
    {
        StampLogQueue queue{[&](const stamp_log::Entry& row) {
            if (row.number == 0) {
                stuck.set_value();
                freed.get_future().wait();
            }
            if (const auto news = file.append(row)) {
                from_file.push_back(*news);
            }
        }};
        queue.append({});
        stuck.get_future().wait();
        for (std::size_t i = 0; i < StampLogQueue::kCapacity + 7; ++i) {
            if (const auto news = queue.append({})) {
                from_queue.push_back(*news);
            }
        }
        freed.set_value();
    }
    REQUIRE(from_queue.size() == 1);
    CHECK(has(from_queue[0], "its disk is too slow"));
    REQUIRE(from_file.size() == 1);
    CHECK(has(from_file[0], "; 7 exchanges are missing"));
    std::ifstream log{folder.log()};
    const auto rows = std::count(std::istreambuf_iterator<char>{log}, {}, '\n') - 2;
    CHECK(rows == 1 + StampLogQueue::kCapacity);
}

TEST_CASE("a rotation that keeps failing drops no more files") {
    const Folder folder;
    Agent agent{folder, {1024, 2}};
    agent.poll(8);
    const std::string older = text_in(folder.log() + ".1");
    fs::remove(folder.log() + ".2");
    fs::create_directories(folder.log() + ".2/in-the-way");
    CHECK(has(agent.poll(50).at(0), "cannot rotate"));
    CHECK(text_in(folder.log() + ".1") == older);
}

TEST_CASE("megabytes of zeros from a power cut cost one line") {
    const Folder folder;
    Agent{folder}.poll(3);
    fs::resize_file(folder.log(), 3 << 19);
    Agent{folder}.poll(2);
    const auto [recording, links] = folder.read();
    CHECK(has(recording.warnings.at(0), "stamps:6: the line is cut short"));
    CHECK(links.at(0).exchanges + links.at(1).exchanges == 5);
}

TEST_CASE("a log of ever new sources keeps only so many of them open") {
    struct Count final : ExchangeSink {
        void begin(const Stretch& /*stretch*/) override { most = std::max(most, ++open); }
        void add(std::size_t stretch, const RecordedExchange& /*recorded*/) override {
            of_first += stretch == 0 ? 1 : 0;
        }
        void end(std::size_t /*stretch*/) override { --open; }

        int open = 0;
        int most = 0;
        int of_first = 0;
    } count;
    const Folder folder;
    std::string text = stamp_log::format(stamp_log::Header{kNominal});
    for (std::uint64_t i = 0; i < 2200; ++i) {
        const LinkSample sample{i % 2 == 0 ? "steady" : std::to_string(i), false, {.sent = {i}}};
        text += stamp_log::format(stamp_log::Entry{i, sample});
    }
    write_text(folder.log(), text);
    read_recording(folder.log(), {}, count);
    CHECK(count.most == 1024);
    CHECK(count.open == 0);
    CHECK(count.of_first == 1100);
}

TEST_CASE("any source name survives the log") {
    const Folder folder;
    const std::string name = GENERATE(as<std::string>{}, "", "%", "%41", "a b,c;d|\"e\"\n# f",
                                      "meshclock-stamps", "007", "[::1]:123", "\xff\x1b[0m", "--");
    Agent{folder}.poll(2, name);
    CHECK(folder.read().links.at(0).stretch.source == name);
}

TEST_CASE("the log never writes into a file of another kind") {
    const Folder folder;
    write_text(folder.log(), "precious\n");
    CHECK(has(error_of([&] { Agent{folder}.poll(1); }), "not a stamp log"));
    CHECK(text_in(folder.log()) == "precious\n");
}

TEST_CASE("a damaged row, or a later version, is refused by its line") {
    const Folder folder;
    Agent{folder}.poll(4);
    const auto [from, to, message] = GENERATE(table<std::string, std::string, std::string>(
        {{"version=1", "version=2", "stamps:1: this log is of version 2"},
         {"estimator=", "e=", "stamps:1: the header has no estimator="},
         {"\n1 ntp.example ", "\n1 ntp.example x", "stamps:4: sent is \"x"},
         {" new\n", "\n", "stamps:3: the row is not 13 columns"}}));
    replace_in(folder.log(), from, to);
    CHECK(has(error_of([&] { (void)folder.read(); }), message));
}
