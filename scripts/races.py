"""Prints how soon kron-lbfgs reaches the final loss of burn-lbfgs. Usage: races.py RESULTS"""

import sys
from pathlib import Path

# Each task's folder, and its name in the table.
TASKS = {
    "fit": "`fit`",
    "cubic-spiral": "`cubic-spiral`",
    "cubic-spiral-noisy": "`cubic-spiral --noise 0.01`",
    "burgers": "`burgers`",
    "surface-wide-flex": "`surface --width 256`",
}
HEADER = "share of its evaluations"

print("| task | share of the evaluations |")
print("|---|---|")
for folder, label in TASKS.items():
    tables = (Path(sys.argv[1]) / folder / "tables.md").read_text()
    rows = (line.split("|") for line in tables[tables.index(HEADER) :].splitlines())
    share = next(row[2] for row in rows if len(row) > 3 and row[1].strip() == "kron-lbfgs")
    print(f"| {label} | {share.strip()} |")
