// SPDX-License-Identifier: MIT OR GPL-2.0
#include "history/store.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/calendar.hpp"
#include "host/process/input_file.hpp"
#include "host/process/run_folder.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock::history {
namespace {

constexpr FileKind kDay{"a day of history", 64, FileKind::From::regular_file,
                        "run as root, or as a member of the agent's group"};
constexpr std::size_t kLongestLine = 4096;

std::string day_of(Timestamp time) {
    return format_instant(std::max(time, Timestamp{})).substr(0, 10);
}

/// Their names, the oldest first.
std::vector<std::string> days_in(const std::string& folder) {
    std::vector<std::string> days;
    std::error_code error;
    for (std::filesystem::directory_iterator entry{folder, error}; !error && entry != end(entry);
         entry.increment(error)) {
        if (const std::string name = entry->path().filename();
            name.size() == 10 && name[4] == '-' && name[7] == '-' &&
            name.find_first_not_of("-0123456789") == std::string::npos) {
            days.push_back(name);
        }
    }
    if (error) {
        throw SystemError(error.value(), "read the history in " + folder,
                          error.value() == ENOENT
                              ? "start an agent that keeps one, or name its folder with --state-dir"
                              : kDay.cure);
    }
    std::ranges::sort(days);
    return days;
}

bool is_later_version(std::string_view header) {
    return header.starts_with(kMagic) && !header.starts_with(std::string{kMagic} + "1\t") &&
           header.find('\n') != std::string_view::npos;
}

/// Returns how many lines were damaged. A last line that is cut short is only unfinished.
std::size_t read_day(const std::string& path, const std::function<void(Entry&&)>& take) {
    InputFile file{path, kDay};
    std::size_t damaged = 0;
    for (std::string bytes; file.read_block(bytes);) {
        std::size_t start = 0;
        for (std::size_t end = 0; (end = bytes.find('\n', start)) != std::string::npos;
             start = end + 1) {
            std::string_view line = std::string_view{bytes}.substr(start, end - start);
            line.remove_suffix(line.ends_with('\r') ? 1 : 0);
            if (auto entry = parse_line(line)) {
                take(std::move(*entry));
            } else if (is_later_version(std::string{line} + '\n')) {
                throw UnfitFile(path + ": is from a later version; upgrade meshclock");
            } else if (!line.starts_with(kMagic)) {
                ++damaged;
            }
        }
        bytes.erase(0, bytes.size() - start > kLongestLine ? bytes.size() : start);
    }
    return damaged;
}

void append_to(const std::string& path, const std::string& lines) {
    // It may have been made by an agent that ran as another user.
    if (exists(path) && access(path.c_str(), W_OK) != 0 && errno == EACCES) {
        replace_file(path, read_file_start(path, kDay.max_bytes()), 0644);
    }
    const Descriptor file{open(
        path.c_str(), O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0644)};
    const off_t size = file ? lseek(file.get(), 0, SEEK_END) : -1;
    char last = '\n';
    if (size < 0 || (size > 0 && pread(file.get(), &last, 1, size - 1) != 1)) {
        throw SystemError(errno, "write " + path);
    }
    if (is_later_version(text_of(path, kThinnedHeader.size() * 2))) {
        throw SystemError(EPROTO, "add to " + path,
                          "it is from a later version, so upgrade meshclock");
    }
    const std::string bytes = std::string{size == 0      ? kWholeHeader
                                          : last != '\n' ? "\n"
                                                         : ""} +
                              lines;
    if (const ssize_t written = write(file.get(), bytes.data(), bytes.size());
        written != std::ssize(bytes) || fdatasync(file.get()) != 0) {
        const int error = written < 0 || written == std::ssize(bytes) ? errno : ENOSPC;
        // These lines are offered again.
        std::ignore = ftruncate(file.get(), size);
        throw SystemError(error, "write " + path);
    }
}

/// Warnings and changes of selection give way to the rarer kinds, and then later events to earlier.
void thin_events(std::vector<Event>& events, std::size_t& left_out) {
    std::stable_partition(events.begin(), events.end(), [](const Event& event) {
        return event.kind != "selection" && event.kind != "warning";
    });
    left_out += events.size() - std::min(events.size(), kMostThinnedEvents);
    events.resize(std::min(events.size(), kMostThinnedEvents));
}

void thin(const std::string& path) {
    std::string text{kThinnedHeader};
    std::optional<Span> open;
    std::vector<Event> events;
    std::size_t left_out = 0;
    read_day(path, [&](Entry&& entry) {
        if (auto* event = std::get_if<Event>(&entry)) {
            events.push_back(std::move(*event));
            if (events.size() == 2 * kMostThinnedEvents) {
                thin_events(events, left_out);
            }
            return;
        }
        const Span& span = std::get<Span>(entry);
        if (open && open->is_followed_by(span) &&
            in_one_step(open->start, span.start, kThinnedStep)) {
            return open->absorb(span);
        }
        text += open ? format_line(*open) : "";
        open = span;
    });
    text += open ? format_line(*open) : "";
    thin_events(events, left_out);
    if (left_out > 0) {
        events.push_back({events.back().time, "omitted",
                          fmt::format("{} more events of this day were not kept", left_out)});
    }
    for (const Event& event : events) {
        text += format_line(event);
    }
    replace_file(path, text, 0644);
}

}  // namespace

void append(const std::string& folder, std::vector<Entry>& entries) {
    if (const int error = create_folder(folder)) {
        throw SystemError(error, "create " + folder);
    }
    while (!entries.empty()) {
        const Timestamp first = time_of(entries.front());
        const auto others = std::ranges::find_if(
            entries, [first](const Entry& any) { return !in_one_step(first, time_of(any), 24h); });
        std::string lines;
        std::for_each(entries.begin(), others,
                      [&lines](const Entry& entry) { lines += format_line(entry); });
        append_to(folder + '/' + day_of(first), lines);
        entries.erase(entries.begin(), others);
    }
}

void tidy(const std::string& folder, std::size_t days) {
    const std::vector<std::string> names = days_in(folder);
    for (std::size_t i = 0; i < names.size(); ++i) {
        const std::string path = folder + '/' + names[i];
        const std::string header = text_of(path, kThinnedHeader.size() * 2);
        if (names.size() - i > days) {
            unlink(path.c_str());
        } else if (names.size() - i > kWholeDays && !header.starts_with(kThinnedHeader) &&
                   !is_later_version(header)) {
            thin(path);
        }
    }
}

Extract read(const std::string& folder, Timestamp since, Timestamp until) {
    Extract extract;
    const auto take = [&](Entry&& entry) {
        if (auto* span = std::get_if<Span>(&entry);
            span != nullptr && span->end() > since && span->start < until) {
            extract.spans.push_back(std::move(*span));
        } else if (auto* event = std::get_if<Event>(&entry);
                   event != nullptr && event->time >= since && event->time < until) {
            extract.events.push_back(std::move(*event));
        }
    };
    // A span is in the file of the day on which it starts.
    const std::string first = day_of(since - 1h);
    const std::string last = day_of(until);
    for (const std::string& name : days_in(folder)) {
        try {
            const std::string path = folder + '/' + name;
            if (const std::size_t damaged =
                    name >= first && name <= last ? read_day(path, take) : 0) {
                extract.warnings.push_back(
                    fmt::format("{}: {} damaged lines are left out", path, damaged));
            }
        } catch (const std::runtime_error& error) {
            extract.warnings.emplace_back(error.what());
        }
    }
    if (!std::ranges::is_sorted(extract.spans, {}, &Span::start)) {
        std::ranges::stable_sort(extract.spans, {}, &Span::start);
    }
    std::ranges::stable_sort(extract.events, {}, &Event::time);
    return extract;
}

}  // namespace meshclock::history
