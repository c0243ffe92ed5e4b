// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/html.hpp"

#include <fmt/format.h>

#include "base/text.hpp"

namespace meshclock::cli {
namespace {

constexpr std::string_view kPageStart = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
)";

constexpr std::string_view kCommonStyle = R"(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1c2430; --soft: #5d6877;
  --rule: #e1e5ea; --link: #a6b1bf; --good: #2468b4; --bad: #cf3a23; --warn: #d99a06;
  --source: #12876a }
@media (prefers-color-scheme: dark) { :root { --page: #12161c; --card: #1b212a; --ink: #e4e9f0;
  --soft: #98a4b3; --rule: #2d3643; --link: #566477; --good: #6cabf0; --bad: #ff7a63;
  --source: #45c9a5 } }
body { margin: 0 auto; padding: 20px 24px; max-width: 1200px; background: var(--page);
  color: var(--ink); font: 14px/1.45 Inter, system-ui, sans-serif; display: grid; gap: 12px;
  grid-template-columns: minmax(0, 1fr) }
header { display: flex; flex-wrap: wrap; gap: 8px 36px; align-items: end }
header > :first-child { flex: 1 1 220px }
h1, header b { margin: 0; font-size: 22px; font-weight: 600; display: block }
h2 { margin: 0; font-size: 15px; font-weight: 600 }
small { color: var(--soft); font-size: 12.5px }
section, .remark { background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
  padding: 12px 16px; min-width: 0 }
.remark { margin: 0; padding: 8px 14px; border-left: 4px solid var(--good); overflow-wrap: anywhere }
.remark.alarming { border-left-color: var(--bad) }
svg { display: block; width: 100%; margin-top: 6px }
text { text-anchor: middle; font-size: 12px; fill: var(--soft) }
.start { text-anchor: start } .end { text-anchor: end }
.key { white-space: nowrap; margin-right: 10px }
.key svg { display: inline; width: 12px; margin: 0 4px -2px 0 }
.rows { max-height: 520px; overflow: auto; margin-top: 6px }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 4px 10px; text-align: left; white-space: nowrap; border-bottom: 1px solid var(--rule) }
th { position: sticky; top: 0; background: var(--card); color: var(--soft); font-weight: 500 }
.right { text-align: right } tr.alarming { color: var(--bad); font-weight: 600 }
.grid { stroke: var(--rule) }
)";

}  // namespace

std::string html_text(std::string_view text) {
    std::string result;
    for (const char letter : printable(text)) {
        const bool special = std::string_view{"<>&\"'"}.find(letter) != std::string_view::npos;
        result += special ? fmt::format("&#{};", int{letter}) : std::string{letter};
    }
    return result;
}

std::string page_head(std::string_view title, std::string_view style) {
    return fmt::format("{}<title>{}</title>\n<style>{}{}</style>\n", kPageStart, html_text(title),
                       kCommonStyle, style);
}

std::string tile(std::string_view value, std::string_view what) {
    return fmt::format("<div><b>{}</b><small>{}</small></div>\n", value, what);
}

}  // namespace meshclock::cli
