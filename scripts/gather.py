"""Prints one table of runs that each had a command of their own. Usage: gather.py FOLDER

The runs are in FOLDER/TASK/OPTIMIZER/SETTING, where the setting is `defaults` or `FLAG=VALUE`.
"""

import sys
from pathlib import Path

print("| task | optimizer | rate | with | result |")
print("|---|---|---|---|---|")
for tables in sorted(Path(sys.argv[1]).glob("*/*/*/tables.md")):
    task, _, setting = tables.parts[-4:-1]
    rows = [line.split("|") for line in tables.read_text().splitlines() if line.startswith("|")]
    metric, (optimizer, rate, result) = rows[0][3].strip(), map(str.strip, rows[2][1:4])
    flag = "" if setting == "defaults" else f"`--{setting.replace('=', ' ')}`"
    print("|", " | ".join([f"{task}: {metric}", optimizer, rate, flag, result]), "|")
