"""Prints each optimizer's best setting and rate on validation data. Usage: best_settings.py FOLDER

Each subfolder holds the runs at one setting, and is named `defaults` or `FLAG=VALUE`.
"""

import json
import math
import statistics
import sys
from collections import defaultdict
from pathlib import Path

Metrics = dict[str, float]


def badness(seeds: list[Metrics]) -> float:
    """As the command judges a rate: the mean accuracy, or the median loss."""
    if any("validation_accuracy" in metrics for metrics in seeds):
        return -statistics.mean(metrics.get("validation_accuracy", 0) for metrics in seeds)
    return statistics.median(metrics.get("validation_loss", math.inf) for metrics in seeds)


tried: dict[str, dict[tuple[str, float], list[Metrics]]] = defaultdict(lambda: defaultdict(list))
# The defaults come first, so that they win a tie.
for folder in sorted(Path(sys.argv[1]).iterdir(), key=lambda path: (path.name != "defaults", path)):
    for run in json.loads((folder / "summary.json").read_text())["runs"]:
        tried[run["optimizer"]][folder.name, run["lr"]].append(run["metrics"])
for optimizer, settings in tried.items():
    print(optimizer, *min(settings.items(), key=lambda item: badness(item[1]))[0])
