// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "base/calendar.hpp"
#include "base/text.hpp"
#include "cli/report_page.hpp"

namespace meshclock::cli {
namespace {

using history::Span;

constexpr double kPlotLeft = 70;
constexpr double kPlotRight = 1130;
constexpr double kPlotTop = 10;
constexpr double kPlotBottom = 200;
// Each column shows the worst of its spans, so no spike is lost.
constexpr int kPlotColumns = 530;
constexpr double kNarrowestMark = 2;
constexpr Duration kTickSteps[] = {1s,  10s, 1min, 5min, 30min, 1h,    3h,
                                   12h, 24h, 96h,  336h, 1344h, 8760h, 87600h};
constexpr std::int64_t kMostTicks = 10;

class TimePlot {
public:
    explicit TimePlot(const Report& report)
        : since_(report.past.since),
          length_(std::max<Duration>(report.past.until - since_, 1s)),
          spans_(history::merged(report.past.spans, length_ / kPlotColumns)) {
        const Duration step =
            *std::find_if(std::begin(kTickSteps), std::end(kTickSteps) - 1,
                          [this](Duration any) { return length_ / any <= kMostTicks; });
        for (Timestamp tick{(since_.time_since_epoch() / step + 1) * step}; tick < since_ + length_;
             tick += step) {
            const std::string text = format_instant(tick);
            body_ += fmt::format(
                R"(<path class="grid" d="M{0:.1f} {1}V{2}"/><text x="{0:.1f}" y="{3}">{4}</text>)",
                x_of(tick), kPlotTop, kPlotBottom, kPlotBottom + 16,
                step >= 24h    ? text.substr(0, 10)
                : step >= 1min ? text.substr(5, 11)
                               : text.substr(11));
        }
        for (const Span& span : spans_) {
            if (span.status() != "synchronized") {
                band(span.status(), span.start, span.end());
            }
        }
        for (const history::Gap& gap : report.summary.gaps) {
            band("gap", gap.start, gap.end);
        }
    }

    [[nodiscard]] const std::vector<Span>& spans() const { return spans_; }

    /// `height` is from 0 at the bottom to 1 at the top, here and below.
    void level(std::string_view kind, double height, const std::string& label) {
        body_ += fmt::format(
            R"(<path class="{}" d="M{} {:.1f}H{}"/><text class="end" x="{}" y="{:.1f}">{}</text>)",
            kind, kPlotLeft, y_of(height), kPlotRight, kPlotLeft - 6, y_of(height) + 4, label);
    }

    /// The line is broken at each gap, and wherever there is no value.
    void line(std::string_view kind,
              const std::function<std::optional<double>(const Span&)>& height) {
        std::string path;
        const Span* last = nullptr;
        for (const Span& span : spans_) {
            const std::optional<double> value = height(span);
            if (value) {
                path += last != nullptr && last->is_followed_by(span)
                            ? fmt::format("V{:.1f}", y_of(*value))
                            : fmt::format("M{:.1f} {:.1f}", x_of(span.start), y_of(*value));
                path += fmt::format("H{:.1f}", x_of(span.end()));
            }
            last = value ? &span : nullptr;
        }
        body_ += fmt::format(R"(<path class="trace {}" d="{}"/>)", kind, path);
    }

    [[nodiscard]] std::string svg(std::string_view title) const {
        return fmt::format(R"(<svg viewBox="0 0 1160 224" role="img" aria-label="{}">{}</svg>)",
                           title, body_);
    }

private:
    [[nodiscard]] double x_of(Timestamp time) const {
        return std::lerp(kPlotLeft, kPlotRight,
                         std::clamp(to_seconds(time - since_) / to_seconds(length_), 0.0, 1.0));
    }
    static double y_of(double height) {
        return std::lerp(kPlotBottom, kPlotTop, std::clamp(height, 0.0, 1.0));
    }

    void band(std::string_view kind, Timestamp from, Timestamp to) {
        body_ += fmt::format(
            R"(<rect class="{}" x="{:.1f}" y="{}" width="{:.1f}" height="{}"/>)", kind, x_of(from),
            kPlotTop, std::max(x_of(to) - x_of(from), kNarrowestMark), kPlotBottom - kPlotTop);
    }

    Timestamp since_;
    Duration length_;
    std::vector<Span> spans_;
    std::string body_;
};

double decades_of(Duration value) {
    return std::log10(to_seconds(std::max<Duration>(value, 1ns)));
}

/// Its class in the page's style, and its value.
using Trace = std::pair<std::string_view, std::optional<Duration> (*)(const Span&)>;

/// The scale is logarithmic, since the values run from nanoseconds to years.
std::string plot_of(const Report& report, std::initializer_list<Trace> traces,
                    std::string_view title) {
    TimePlot plot{report};
    double lowest = decades_of(report.limit);
    double highest = lowest;
    for (const Span& span : plot.spans()) {
        for (const Trace& trace : traces) {
            const double decades = decades_of(trace.second(span).value_or(report.limit));
            lowest = std::min(lowest, decades);
            highest = std::max(highest, decades);
        }
    }
    const auto bottom = static_cast<int>(std::floor(lowest - 0.05));
    const auto top = static_cast<int>(std::ceil(highest + 0.05));
    const auto height = [=](double decades) { return (decades - bottom) / (top - bottom); };
    for (int decade = bottom; decade <= top; decade += 1 + (top - bottom) / 10) {
        plot.level("grid", height(decade), format_duration(std::pow(10.0, decade)));
    }
    plot.level("limit", height(decades_of(report.limit)), "");
    for (const Trace& trace : traces) {
        plot.line(trace.first, [&](const Span& span) {
            const std::optional<Duration> value = trace.second(span);
            return value ? std::optional{height(decades_of(*value))} : std::nullopt;
        });
    }
    return plot.svg(title);
}

}  // namespace

std::string bound_plot(const Report& report) {
    return plot_of(report,
                   {{"system", [](const Span& span) { return span.system.worst; }},
                    {"published", [](const Span& span) { return span.published.worst; }}},
                   "The bounds over the period");
}

std::string offset_plot(const Report& report) {
    const auto size = [](const Span& span) {
        return span.offset ? std::optional{std::chrono::abs(*span.offset)} : std::nullopt;
    };
    return plot_of(report, {{"system", size}}, "The system clock's offset over the period");
}

}  // namespace meshclock::cli
