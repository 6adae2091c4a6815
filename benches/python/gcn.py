"""Times the GCN's forward and backward pass in PyTorch, in both of its sparse layouts.

Usage: gcn.py FOLDER ROUNDS, where the folder holds the two matrices as lines of row, column, value.
"""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch.nn import functional

HIDDEN, CLASSES, TRAINING_NODES = 16, 7, 140


def read(path: Path) -> torch.Tensor:
    lines = path.read_text().splitlines()
    table = torch.tensor([[float(field) for field in line.split()] for line in lines])
    return torch.sparse_coo_tensor(table[:, :2].T.long(), table[:, 2]).coalesce()


def with_dropout(matrix: torch.Tensor) -> torch.Tensor:
    values = functional.dropout(matrix.values(), 0.5)
    if matrix.is_sparse_csr:
        return torch.sparse_csr_tensor(
            matrix.crow_indices(), matrix.col_indices(), values, matrix.shape
        )
    return torch.sparse_coo_tensor(matrix.indices(), values, matrix.shape, is_coalesced=True)


def median_seconds(features: torch.Tensor, propagation: torch.Tensor, rounds: int) -> float:
    shapes = [(features.shape[1], HIDDEN), (HIDDEN,), (HIDDEN, CLASSES), (CLASSES,)]
    weights = [(0.1 * torch.randn(shape)).requires_grad_() for shape in shapes]
    first, first_bias, second, second_bias = weights
    labels = torch.arange(TRAINING_NODES) % CLASSES
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        hidden = functional.relu(propagation @ (with_dropout(features) @ first) + first_bias)
        logits = propagation @ (functional.dropout(hidden, 0.5) @ second) + second_bias
        penalty = 2.5e-4 * (first.square().sum() + second.square().sum())
        torch.autograd.grad(
            functional.cross_entropy(logits[:TRAINING_NODES], labels) + penalty, weights
        )
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    features, propagation = (read(Path(sys.argv[1]) / name) for name in ("features", "propagation"))
    layouts: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
        "COO": lambda matrix: matrix,
        "CSR": lambda matrix: matrix.to_sparse_csr(),
    }
    for name, convert in layouts.items():
        print(name, median_seconds(convert(features), convert(propagation), int(sys.argv[2])))


if __name__ == "__main__":
    main()
