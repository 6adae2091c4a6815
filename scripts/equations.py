"""Prints the tables of the physics-informed tasks. Usage: equations.py RESULTS"""

import json
import sys
from pathlib import Path
from statistics import median
from typing import Any

# Each task's label, and the lowest error of Rathore et al. (2024) on it.
TASKS = {
    "convection": ("Convection", "1.9e-3"),
    "reaction": ("Reaction", "9.9e-3"),
    "wave": ("Wave", "1.3e-2"),
    "burgers": ("Burgers", ""),
}


def runs(folder: str, optimizer: str) -> list[Any]:
    summary = json.loads((Path(sys.argv[1]) / folder / "summary.json").read_text())
    return [run for run in summary["runs"] if run["optimizer"] == optimizer]


def errors(folder: str, optimizer: str) -> list[float]:
    return sorted(run["metrics"]["relative_error"] for run in runs(folder, optimizer))


def seconds(folder: str, optimizer: str) -> float:
    return median(float(run["seconds"]) for run in runs(folder, optimizer))


def short(number: float) -> str:
    return f"{number:.2g}" if number >= 0.01 else f"{number:.1e}".replace("e-0", "e-")


def cell(values: list[float]) -> str:
    if not values:
        return ""
    return f"{short(median(values))} ({short(values[0])} to {short(values[-1])})"


def table(columns: list[str], rows: list[list[str]]) -> None:
    for row in [columns, ["---"] * len(columns), *rows]:
        print("|", " | ".join(row), "|")
    print()


timed, counted, headline = [], [], []
for name, (label, published) in TASKS.items():
    own, without = (errors(f"{name}-180", optimizer) for optimizer in ("fit", "quasi-newton"))
    times = f"{median(without) / median(own):.0f}"
    timed.append([label, cell(own), cell(without), times, published])
    raced = [errors(name, optimizer) for optimizer in ("fit", "adam-lbfgs", "adam-clipped")]
    spent = f"{seconds(name, 'fit'):.0f} and {seconds(name, 'adam-lbfgs'):.0f}"
    counted.append([label, *map(cell, raced), spent])
    headline.append([label, *(short(median(values)) for values in (raced[1], raced[0], own))])
table(["Relative error", "`Fit`", "Without the finish", "Times lower", "Rathore et al."], timed)
table(["Relative error", "`Fit`", "Adam, then L-BFGS", "Adam", "The first two's seconds"], counted)
table(["Relative error", "Adam, then L-BFGS", "`Fit`", "`Fit` for 180 s in f64"], headline)
