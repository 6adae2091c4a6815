"""Refreshes the tables in Markdown pages. Usage: paste_tables.py RESULTS PAGE...

The lines between `<!-- NAME N -->` and `<!-- end -->` become table N of RESULTS/NAME/tables.md.
A table that has not been regenerated keeps its figures. Columns that only a report needs are cut.
"""

import re
import sys
from pathlib import Path

BLOCK = re.compile(r"(<!-- (\S+) (\d+) -->\n).*?(<!-- end -->)", re.DOTALL)
DROPPED = (
    "seconds",
    "evaluations a step",
    "probes, %",
    "train loss",
    "validation accuracy, %",
    "diverged",
)
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def refreshed(block: re.Match[str]) -> str:
    source = Path(sys.argv[1]) / block[2] / "tables.md"
    is_new = source.exists()
    text, place = (source.read_text(), int(block[3]) - 1) if is_new else (block[0], 0)
    table: str = TABLE.findall(text)[place]
    rows = [line.split("|") for line in table.splitlines()]
    kept = [index for index, title in enumerate(rows[0]) if title.strip() not in DROPPED]
    table = "".join("|".join(row[index] for index in kept) + "\n" for row in rows)
    return block[1] + re.sub("-{4,}", "---", re.sub(" +", " ", table)) + block[4]


for page in map(Path, sys.argv[2:]):
    page.write_text(BLOCK.sub(refreshed, page.read_text()))
