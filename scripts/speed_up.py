"""Prints the table of one-rank and two-rank runs. Usage: speed_up.py FOLDER"""

import json
import sys
from pathlib import Path

TASKS = {"bratu": "Bratu 500 x 500, `nltgcr-full`", "cifar10": "ResNet-8 on tch, `nltgcr`"}

print("| task | 1 rank | 2 ranks | speed-up | all-reduces a step | bytes in them | halo bytes |")
print("|---|---|---|---|---|---|---|")
for name, label in TASKS.items():
    summaries = (Path(sys.argv[1]) / f"{name}-{ranks}" / "summary.json" for ranks in (1, 2))
    one, two = (json.loads(summary.read_text())["runs"][0] for summary in summaries)
    times = [f"{run['seconds']:.2f} s" for run in (one, two)]
    reductions, reduced, halo = (
        two["metrics"][metric] / two["steps"]
        for metric in ("reductions", "reduced_bytes", "halo_bytes")
    )
    cells = [label, *times, f"{one['seconds'] / two['seconds']:.2f}", f"{reductions:.1f}"]
    print("|", " | ".join([*cells, f"{reduced:,.0f}", f"{halo:,.0f}"]), "|")
