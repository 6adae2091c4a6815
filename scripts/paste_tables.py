"""Refreshes the tables in Markdown pages. Usage: paste_tables.py RESULTS PAGE...

The lines between `<!-- NAME N -->` and `<!-- end -->` become table N of RESULTS/NAME/tables.md.
A table that has not been regenerated is left as it is. A column of seconds is dropped, because the
experiments do not need a quiet machine as the benchmarks do.
"""

import re
import sys
from pathlib import Path

BLOCK = re.compile(r"(<!-- (\S+) (\d+) -->\n).*?(<!-- end -->)", re.DOTALL)
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def refreshed(block: re.Match[str]) -> str:
    source = Path(sys.argv[1]) / block[2] / "tables.md"
    if not source.exists():
        return block[0]
    table: str = TABLE.findall(source.read_text())[int(block[3]) - 1]
    rows = [line.split("|") for line in table.splitlines()]
    kept = [index for index, title in enumerate(rows[0]) if title.strip() != "seconds"]
    table = "".join("|".join(row[index] for index in kept) + "\n" for row in rows)
    return block[1] + re.sub("-{4,}", "---", re.sub(" +", " ", table)) + block[4]


for page in map(Path, sys.argv[2:]):
    page.write_text(BLOCK.sub(refreshed, page.read_text()))
