"""Prints what PyTorch's AdamW, SGD and Muon make of the matrix given as JSON, after five steps."""

import json
import sys
from collections.abc import Callable

import torch

Build = Callable[[list[torch.Tensor]], torch.optim.Optimizer]


def train(build: Build) -> list[float]:
    weight = torch.tensor(json.loads(sys.argv[1]), dtype=torch.float64, requires_grad=True)
    optimizer = build([weight])
    for _ in range(5):
        optimizer.zero_grad()
        torch.autograd.backward((3 * weight).sin().square().sum() + weight.sum().square())
        optimizer.step()
    return [float(entry) for entry in weight.detach().flatten()]


builds: list[Build] = [
    lambda weights: torch.optim.AdamW(weights, lr=0.01),
    lambda weights: torch.optim.SGD(weights, lr=0.01, momentum=0.9),
    lambda weights: torch.optim.Muon(weights, lr=0.01, adjust_lr_fn="match_rms_adamw"),
]
print(json.dumps([train(build) for build in builds]))
