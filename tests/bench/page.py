# SPDX-License-Identifier: MIT OR GPL-2.0
"""Copies the tables of the latest `make bench` over those of a page that have the same heading."""

import argparse
import re
from pathlib import Path

TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def heading_of(table: str) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in table.splitlines()[0].split("|"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("results", type=Path, nargs="+")
    arguments = parser.parse_args()
    fresh = {heading_of(table): table for path in arguments.results
             for table in TABLE.findall(path.read_text())}
    arguments.page.write_text(TABLE.sub(lambda old: fresh.pop(heading_of(old[0]), old[0]),
                                        arguments.page.read_text()))
    for table in fresh.values():
        print(f"{arguments.page} has no place for this table:\n{table}")


if __name__ == "__main__":
    main()
