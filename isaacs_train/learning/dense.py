"""Stacks of dense layers, with their derivatives and their optimiser written out.

The networks are so small that recording a graph for autograd costs more than their arithmetic.
A *pull* on a tensor is a loss's derivative by it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

Trace = list[Tensor]  # of one pass: the input of each layer, and last the output
MOMENTUM, MEMORY, EPSILON = 0.9, 0.999, 1e-8  # Adam's usual constants


class Dense(nn.ModuleList):
    """ReLU after every layer but the last."""

    def __init__(self, sizes: Sequence[int]) -> None:
        layers = [nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes)]
        super().__init__(layers)
        self.requires_grad_(False)
        self.pairs = [(layer.weight, layer.bias) for layer in layers]

    def trace(self, inputs: Tensor) -> Trace:
        trace = [inputs]
        for weight, bias in self.pairs[:-1]:
            trace.append(nn.functional.linear(trace[-1], weight, bias).relu_())
        return [*trace, nn.functional.linear(trace[-1], *self.pairs[-1])]

    def input_pull(self, trace: Trace, pull: Tensor) -> Tensor:
        """From the pull on the output to that on the input."""
        return self._pulls(trace, pull)[0] @ self.pairs[0][0]

    def gradient(self, trace: Trace, pull: Tensor) -> Tensor:
        """From the pull on the output to that on all the weights, as one vector."""
        parts = []
        for inputs, on_output in zip(trace, self._pulls(trace, pull), strict=False):
            parts += [(on_output.T @ inputs).view(-1), on_output.sum(0)]
        return torch.cat(parts)

    def _pulls(self, trace: Trace, pull: Tensor) -> list[Tensor]:
        """On each layer's output, before its ReLU."""
        pulls = [pull]
        for k in range(len(self.pairs) - 1, 0, -1):
            pulls.append((pulls[-1] @ self.pairs[k][0]).mul_(trace[k].sign()))
        return pulls[::-1]


class Adam:
    """Adam on a network's weights as one vector. It saves itself as `torch.optim.Adam` does."""

    def __init__(self, network: nn.Module) -> None:
        self.weights, self.steps = list(network.parameters()), 0
        size = sum(weights.numel() for weights in self.weights)
        self.mean, self.square, self.change = self.weights[0].new_zeros(3, size)
        self.changes = self._split(self.change)

    def step(self, gradient: Tensor, rate: float) -> None:
        self.steps += 1
        self.mean.lerp_(gradient, 1 - MOMENTUM)
        self.square.lerp_(gradient * gradient, 1 - MEMORY)
        scale = math.sqrt(1 - MEMORY**self.steps)
        torch.div(self.mean, self.square.sqrt().add_(EPSILON * scale), out=self.change)
        rate *= scale / (1 - MOMENTUM**self.steps)
        for weights, change in zip(self.weights, self.changes, strict=True):
            weights.sub_(change, alpha=rate)

    def _split(self, vector: Tensor) -> list[Tensor]:
        parts = vector.split_with_sizes([weights.numel() for weights in self.weights])
        return [part.view_as(like) for part, like in zip(parts, self.weights, strict=True)]

    def state_dict(self) -> dict[str, Any]:
        moments = zip(self._split(self.mean), self._split(self.square), strict=True)
        each = ({"step": self.steps, "exp_avg": m, "exp_avg_sq": s} for m, s in moments)
        return {"state": dict(enumerate(each))}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        means, squares = self._split(self.mean), self._split(self.square)
        for k, saved in state["state"].items():
            self.steps = int(saved["step"])
            means[k].copy_(saved["exp_avg"])
            squares[k].copy_(saved["exp_avg_sq"])


class Average:
    """The mean of a network's weights at some moments."""

    def __init__(self, network: nn.Module) -> None:
        self.weights, self.count = list(network.parameters()), 0
        self.means = [weights.clone() for weights in self.weights]

    def add(self) -> None:
        self.count += 1
        for mean, weights in zip(self.means, self.weights, strict=True):
            mean.lerp_(weights, 1 / self.count)

    def apply(self) -> None:
        """Give the network that mean, if any weights were added."""
        if self.count:
            for mean, weights in zip(self.means, self.weights, strict=True):
                weights.copy_(mean)
