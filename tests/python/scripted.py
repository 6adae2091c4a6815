"""Saves a TorchScript module with a BatchNorm, and a method that hands out its buffers."""

import sys

import torch


class Normalized(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.norm = torch.nn.BatchNorm1d(1)

    def forward(self, batch: torch.Tensor) -> torch.Tensor:
        result: torch.Tensor = self.norm(batch)
        return result

    @torch.jit.export
    def statistics(self) -> list[torch.Tensor]:
        norm = self.norm
        mean, variance, count = norm.running_mean, norm.running_var, norm.num_batches_tracked
        assert mean is not None and variance is not None and count is not None
        return [mean, variance, count]


torch.jit.save(torch.jit.script(Normalized()), sys.argv[1])  # type: ignore[no-untyped-call]
