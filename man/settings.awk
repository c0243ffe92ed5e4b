# SPDX-License-Identifier: MIT OR GPL-2.0
# Usage: awk -f settings.awk docs/configuration.md PAGE
# Copies a manual page, with the tables of keys in place of its line @SETTINGS@.

function replace_all(text, old, new,    done, at) {
    while ((at = index(text, old)) > 0) {
        done = done substr(text, 1, at - 1) new
        text = substr(text, at + length(old))
    }
    return done text
}

function roff(text,    part, count, i, result) {
    gsub(/^ +| +$/, "", text)
    while (match(text, /\[[^][]*\]\([^)]*\)/)) {
        part = substr(text, RSTART + 1, RLENGTH)
        text = substr(text, 1, RSTART - 1) substr(part, 1, index(part, "](") - 1) \
            substr(text, RSTART + RLENGTH)
    }
    text = replace_all(replace_all(text, "\\", "\\e"), "-", "\\-")
    text = replace_all(replace_all(replace_all(text, "µ", "\\(mc"), "\001", "|"), "**", "")
    count = split(text, pieces, "`")
    for (i = 1; i <= count; i++)
        result = result (i % 2 ? pieces[i] : "\\fB" pieces[i] "\\fP")
    return result
}

function entry(row,    text) {
    split(replace_all(row, "\\|", "\001"), cell, "|")
    text = ".TP\n" roff(cell[2]) "\n\\&" roff(cell[5]) "\n.br\nDefault: " roff(cell[4]) "."
    return text (cell[3] ~ /--/ ? " Flag: " roff(cell[3]) "." : "") "\n"
}

NR == FNR {
    if (/^\| key \| flag \| default \| meaning \|/)
        in_table = 1
    else if (!/^\|/)
        in_table = 0
    else if (in_table && /^\| `/)
        settings = settings entry($0)
    next
}
$0 == "@SETTINGS@" { printf "%s", settings; next }
{ print }
