# SPDX-License-Identifier: MIT OR GPL-2.0
"""The size of a simulated year of history, and the time of each query over all of it."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import BUILD

MOST_BYTES = 50e6
MOST_SECONDS = 1
QUERIES = "history", "history --csv", "history --json", "report"


def seconds_for(query, folder):
    start = time.monotonic()
    subprocess.run([BUILD / "meshclock", *query.split(), "--state-dir", folder, "--run-dir", folder,
                    "--since", "2026-01-01", "--until", "2027-01-01"],
                   stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([BUILD / "history-year", folder], check=True)
        size = sum(path.stat().st_blocks * 512 for path in Path(folder).rglob("*"))
        rows = [("a year on disk", size / 1e6, "MB", size / MOST_BYTES)]
        for query in QUERIES:
            seconds = statistics.median(seconds_for(query, folder) for _ in range(5))
            rows.append((f"meshclock {query}", seconds, "s", seconds / MOST_SECONDS))
    for what, value, unit, share in rows:
        print(f"{what:26}{value:7.2f} {unit:3}{share:5.2f} of the target")
    return any(share >= 1 for *_, share in rows)


if __name__ == "__main__":
    sys.exit(main())
