"""The replay buffer."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor


class Transitions(NamedTuple):
    """A batch of steps. Each field has shape (batch, width); actions are scaled to [-1, 1]."""

    features: Tensor
    control: Tensor
    disturbance: Tensor
    next_features: Tensor
    next_margin: Tensor
    ended: Tensor  # 1 in the failure or the target set; running out of time is no end


class Replay:
    """The newest transitions, as the rows of one matrix, so that a batch is one gather."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self.rows = torch.empty(0)
        self.widths: list[int] = []

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transitions: Transitions) -> None:
        rows = torch.cat(transitions, dim=1)[-self.capacity :]
        if not self.added:
            self.widths = [part.shape[1] for part in transitions]
            self.rows = rows.new_zeros(self.capacity, rows.shape[1])
        self.rows[(self.added + torch.arange(len(rows))) % self.capacity] = rows
        self.added += len(rows)

    def sample(self, count: int) -> Transitions:
        chosen = torch.randint(len(self), (count,), device=self.rows.device)
        return Transitions(*self.rows.index_select(0, chosen).split_with_sizes(self.widths, dim=1))

    def state_dict(self) -> dict[str, Any]:
        return {"added": self.added, "rows": self.rows, "widths": self.widths}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added, self.rows, self.widths = state["added"], state["rows"], state["widths"]
