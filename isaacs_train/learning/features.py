"""What the networks see: gain * sin(weight @ observation + phase), derived from the model.

One form covers scaled inputs (a slow sine is nearly linear), angles and Fourier features, and it
is a plain dense layer, which the native kernels run.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

SLOW = 1 / 8  # radians per half range: the sine rises for 12 half ranges on each side
MOST_OCTAVES = 7


class Features(nn.Module):
    """The fixed first layer of every network."""

    weight: Tensor
    phase: Tensor
    gain: Tensor

    def __init__(self, system: System, octaves: Sequence[int] = ()) -> None:
        super().__init__()
        states = len(system.state_names)
        starts = system.starts(np.random.default_rng(0), 1000)
        seen = system.observe(starts)
        low, high = seen.min(0), seen.max(0)
        low[:states], high[:states] = system.start_low, system.start_high
        body = system.footprint
        hidden = (body.x, body.y, body.heading) if body and system.sensor else ()

        rows = []  # (input, frequency, phase, gain)
        for i, (centre, radius) in enumerate(zip((high + low) / 2, (high - low) / 2, strict=True)):
            radius = radius or 1.0
            if i in hidden:  # a policy that knew where it was would learn the map by heart
                continue
            if i in system.angles:
                rows.append((i, 1.0, -centre, 1 / min(radius, 1.0)))
                rows.append((i, 1.0, math.pi / 2 - centre, 1.0))
                continue
            rows.append((i, SLOW / radius, -SLOW * centre / radius, 1 / SLOW))
            if i < states:
                for octave in range(octaves[i] if octaves else _octaves(system, starts[:64], i)):
                    frequency = math.pi * 2**octave / radius
                    rows += [(i, frequency, p - frequency * centre, 1.0) for p in (0, math.pi / 2)]

        inputs, frequencies, phases, gains = zip(*rows, strict=True)
        weight = np.eye(seen.shape[1])[list(inputs)] * np.array(frequencies)[:, None]
        phase = np.remainder(np.array(phases) + math.pi, 2 * math.pi) - math.pi
        self.size = len(rows)
        for name, values in (("weight", weight), ("phase", phase), ("gain", gains)):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def forward(self, observation: Tensor) -> Tensor:
        return self.gain * nn.functional.linear(observation, self.weight, self.phase).sin()

    def input_pull(self, observation: Tensor, pull: Tensor) -> Tensor:
        """From a loss's derivatives by the features to those by the observation."""
        slopes = self.gain * nn.functional.linear(observation, self.weight, self.phase).cos()
        return (pull * slopes) @ self.weight


def _octaves(system: System, starts: Array, state: int) -> int:
    """Enough octaves to tell apart the dips of the margin along one state."""
    lines = np.repeat(starts[:, None], 512, axis=1)
    lines[:, :, state] = np.linspace(system.start_low[state], system.start_high[state], 512)
    safe = system.margin(lines.reshape(-1, starts.shape[1])).reshape(len(starts), -1) >= 0
    crossings = np.quantile((safe[:, 1:] != safe[:, :-1]).sum(1), 0.95)
    return 0 if crossings <= 2 else min(math.ceil(math.log2(crossings)) + 2, MOST_OCTAVES)
