"""Prints one untuned `Fit` beside tuned AdamW and SOAP. Usage: against_adamw.py RESULTS"""

import csv
import json
import math
import sys
from pathlib import Path
from statistics import median
from typing import Any

# Each task's folders, and the digits of its headline.
TASKS = {
    "`text`": (["text"], 3),
    "`cifar10`": (["cifar10-fit", "cifar10-soap"], 1),
    "`cora`": (["cora-public"], 1),
    "`spiral`": (["spiral"], 3),
}
# No search for a rate can try fewer.
ADAMW_RATES = 3

Run = dict[str, Any]


def cell(runs: list[Run], metric: str, digits: int) -> str:
    scale = 100 if metric.endswith("accuracy") else 1
    values = sorted(scale * run["metrics"][metric] for run in runs)
    rate = median(run["metrics"].get("chosen_rate", run["lr"]) for run in runs)
    spread = f" ({values[0]:.{digits}f} to {values[-1]:.{digits}f})" if len(runs) > 1 else ""
    return f"{median(values):.{digits}f}{spread} at {rate:g}"


def arrivals(folder: Path, metric: str, goal: float) -> list[float]:
    """For each seed of `fit`, the seconds at which its validation is first as good as the goal."""
    sign = -1 if metric.endswith("accuracy") else 1
    first: dict[str, float] = {}
    with (folder / "curves.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["optimizer"] == "fit":
                has_arrived = bool(row[metric]) and sign * float(row[metric]) <= sign * goal
                seconds = float(row["seconds"]) if has_arrived else math.inf
                first[row["seed"]] = min(first.get(row["seed"], math.inf), seconds)
    return list(first.values())


print("| task | `Fit` | AdamW, tuned | SOAP, tuned | seconds, of AdamW's | times sooner |")
print("|---|---|---|---|---|---|")
headlines = ["", "| Mini-batches | `Fit`, untuned | AdamW, tuned |", "|---|---|---|"]
for label, (names, digits) in TASKS.items():
    folders = [Path(sys.argv[1]) / name for name in names]
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in folders]
    headline, selector = summaries[0]["headline"], summaries[0]["selector"]
    fit, adamw, soap = (
        [run for summary in summaries for run in summary["runs"] if run["optimizer"] == name]
        for name in ("fit", "adamw", "soap")
    )
    own, seconds = (median(run["seconds"] for run in runs) for runs in (fit, adamw))
    goal = median(run["metrics"][selector] for run in adamw)
    sooner = ADAMW_RATES * seconds / median(arrivals(folders[0], selector, goal))
    cells = [cell(runs, headline, digits) for runs in (fit, adamw, soap)]
    cells += [f"{own / seconds:.2f}", f"{sooner:.1f}" if sooner else "never"]
    print(f"| {label}, {headline.replace('_', ' ')} |", " | ".join(cells), "|")
    medians = [text.split()[0] for text in cells[:2]]
    headlines.append(f"| {label}, {headline.replace('_', ' ')} | {' | '.join(medians)} |")
print("\n".join(headlines))
