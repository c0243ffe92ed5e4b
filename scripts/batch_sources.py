# SPDX-License-Identifier: MIT OR GPL-2.0
"""Joins C++ sources into a few translation units, and prints their paths.

Most of what clang-tidy and a sanitized build spend on a file goes on its system headers, so a
batch costs little more than one file. Two files share one only if neither uses a name that the
other keeps to itself, which leaves the meaning of each unchanged.

Usage: batch_sources.py FOLDER SOURCE...
"""

import re
import sys
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

FILES_PER_BATCH = 64
INCLUDE_ROOTS = [Path("agent"), Path("tests")]

NOT_CODE = re.compile(r'//[^\n]*|/\*.*?\*/|R"(\w*)\(.*?\)\1"|"(?:\\.|[^"\\\n])*"', re.DOTALL)
UNNAMED_NAMESPACE = re.compile(r"^namespace \{$(.*?)^\}  // namespace$", re.MULTILINE | re.DOTALL)
# clang-format starts only a namespace's own declarations in the first column.
DECLARED = re.compile(
    r"^(?![\s#}]|template|namespace|using (?:namespace|enum|\w+::)|static_assert|TEST_CASE)"
    r"(?:(?:struct|class|enum class|enum|using) (\w+)"
    r"|[^\n(={;]*?(?<![\w:])(?!void)(\w+) ?[(={;\[])",
    re.MULTILINE)
USING_DIRECTIVE = "\nusing namespace "
FUZZER = "LLVMFuzzerTestOneInput"


def declared(text: str) -> set[str]:
    code = re.sub(r"\[\[\w+\]\] ", "", NOT_CODE.sub("", text))
    return {kind or other for kind, other in DECLARED.findall(code)}


@cache
def headers_of(path: Path) -> frozenset[Path]:
    found: set[Path] = set()
    for name in re.findall(r'^#include "(.*)"', path.read_text(), re.MULTILINE):
        for header in (root / name for root in [path.parent, *INCLUDE_ROOTS]):
            if header.exists():
                found |= {header, *headers_of(header)}
    return frozenset(found)


@cache
def declared_in(header: Path) -> frozenset[str]:
    return frozenset(declared(header.read_text()))


@cache
def declared_twice() -> frozenset[str]:
    """The types and constants that two headers declare, each in a namespace of its own."""
    counts = Counter(name for root in INCLUDE_ROOTS for header in root.rglob("*.hpp")
                     for name in declared_in(header) if re.match("k?[A-Z]", name))
    return frozenset(name for name, count in counts.items() if count > 1)


@dataclass
class Batch:
    sources: list[Path] = field(default_factory=list)
    private: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    alone: bool = False

    def admits(self, other: "Batch") -> bool:
        return (len(self.sources) < FILES_PER_BATCH and not self.alone and not other.alone
                and self.private.isdisjoint(other.used) and self.used.isdisjoint(other.private))

    def add(self, other: "Batch") -> None:
        self.sources += other.sources
        self.private |= other.private
        self.used |= other.used


def batch_of(source: Path) -> Batch:
    text = source.read_text()
    used = set(re.findall(r"(?<![\w.])(?<!->)\w+", NOT_CODE.sub("", text)))
    private = declared(text) & {"main"}
    if "<meshclock/meshclock.h" in "".join(map(Path.read_text, [source, *headers_of(source)])):
        private.add("meshclock")  # A struct there, and a namespace in the agent.
    if USING_DIRECTIVE in text:
        private |= used & declared_twice()
    for body in UNNAMED_NAMESPACE.findall(text):
        private |= declared(body)
    # A macro could change a header that another file has included already.
    return Batch([source], private, used.union(*map(declared_in, headers_of(source))),
                 alone="\n#define " in text)


def inclusion_of(source: Path, place: int) -> str:
    """Fuzzers share a batch only to be checked, so their entry points can take other names."""
    text = f'#include "{source}"\n'
    if FUZZER in source.read_text():
        return f"#define {FUZZER} {FUZZER}{place}\n{text}#undef {FUZZER}\n"
    return text


def main() -> None:
    folder = Path(sys.argv[1])
    batches: list[Batch] = []
    for single in (batch_of(Path(name)) for name in sys.argv[2:]):
        if batch := next((batch for batch in batches if batch.admits(single)), None):
            batch.add(single)
        else:
            batches.append(single)
    folder.mkdir(parents=True, exist_ok=True)
    for number, batch in enumerate(batches):
        path = folder / f"{number}.cpp"
        # A using-directive lasts to the end of the batch, and could make a later name ambiguous.
        sources = sorted(batch.sources, key=lambda path: USING_DIRECTIVE in path.read_text())
        text = "".join(inclusion_of(source, place) for place, source in enumerate(sources))
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        print(path)


if __name__ == "__main__":
    main()
