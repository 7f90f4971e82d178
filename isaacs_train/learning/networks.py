"""The controller, the adversary and the critics, all in float32."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from isaacs_runtime.layout import C
from isaacs_runtime.policy.network import Layer, Network
from isaacs_runtime.validate import Array

from .dense import Dense, Trace
from .features import Features

LOG_STD_LOW, LOG_STD_HIGH = -5.0, 1.0


def as_array(tensor: Tensor) -> Array:
    return tensor.numpy(force=True).astype(np.float64)


def plain_layers(layers: Dense) -> list[Layer]:
    """The runtime's form of a stack of dense layers."""
    plain = [Layer(as_array(weight).T, as_array(bias), C.ACT_RELU) for weight, bias in layers.pairs]
    return [*plain[:-1], plain[-1]._replace(activation=C.ACT_NONE)]


def feature_layer(features: Features) -> Layer:
    """The runtime's form of the features, less their gain."""
    return Layer(as_array(features.weight).T, as_array(features.phase), C.ACT_SIN)


class Draw(NamedTuple):
    """Random actions, with what their derivatives need."""

    action: Tensor
    trace: Trace
    noise: Tensor  # as it was added to the mean


class Policy(nn.Module):
    """A squashed Gaussian over a box. An *action* is a point of that box scaled to [-1, 1]."""

    centre: Tensor
    radius: Tensor

    def __init__(
        self, features: Features, layers: Sequence[int], centre: ArrayLike, radius: ArrayLike
    ) -> None:
        super().__init__()
        self.features = features
        self.register_buffer("centre", torch.tensor(centre, dtype=torch.float32))
        self.register_buffer("radius", torch.tensor(radius, dtype=torch.float32))
        self.size = len(self.centre)
        self.layers = Dense([features.size, *layers, 2 * self.size])  # means, then spreads

    def forward(self, observation: Tensor) -> Tensor:
        """The most likely output in the robot's units: what is exported."""
        return self.scaled(self.mean(self.features(observation)).tanh())

    def mean(self, features: Tensor) -> Tensor:
        """The Gaussian's mean, before squashing."""
        return self.layers.trace(features)[-1][..., : self.size].contiguous()

    def scaled(self, action: Tensor) -> Tensor:
        return torch.addcmul(self.centre, self.radius, action)

    def draw(self, features: Tensor) -> Draw:
        trace = self.layers.trace(features)
        mean, log_std = trace[-1].chunk(2, dim=1)
        noise = log_std.contiguous().clamp(LOG_STD_LOW, LOG_STD_HIGH).exp_()
        noise *= torch.randn_like(noise)
        return Draw((noise + mean).tanh_(), trace, noise)

    def soft_gradient(self, draw: Draw, pull: Tensor, entropy: float) -> Tensor:
        """The gradient of the batch's mean of pull . action + entropy * log density.

        But for a constant, the log density is -log(std) - log(1 - action^2).
        """
        action, trace, noise = draw
        on_mean = torch.addcmul(pull, action, 2 * entropy - pull * action)
        log_std = trace[-1][:, self.size :].contiguous()
        free = log_std == log_std.clamp(LOG_STD_LOW, LOG_STD_HIGH)
        pulls = torch.cat([on_mean, (on_mean * noise - entropy) * free], 1)
        return self.layers.gradient(trace, pulls / len(action))

    def on_output(self, on_mean: Tensor) -> Tensor:
        """A pull on the mean, as one on the layers' whole output."""
        return nn.functional.pad(on_mean, (0, self.size))

    def act(self, observation: Array) -> Array:
        """`forward` for NumPy arrays."""
        return as_array(self(self.centre.new_tensor(observation)))

    def network(self) -> Network:
        """`forward` as a chain of layers for the native kernels."""
        layers = plain_layers(self.layers)
        gain = as_array(self.features.gain)[:, None]
        layers[0] = layers[0]._replace(weights=gain * layers[0].weights)
        weights, bias, *_ = layers.pop()
        chain = (
            feature_layer(self.features),
            *layers,
            Layer(weights[:, : self.size], bias[: self.size], C.ACT_TANH),
            Layer(np.diag(as_array(self.radius)), as_array(self.centre)),
        )
        return Network(len(chain[0].weights), self.size, chain)


class Critic(nn.Module):
    """Independent estimates of Q(x, u, d), from features and both players' actions."""

    def __init__(self, inputs: int, layers: Sequence[int], count: int) -> None:
        super().__init__()
        self.stacks = [Dense([inputs, *layers, 1]) for _ in range(count)]
        self.heads = nn.ModuleList(self.stacks)

    def traces(self, features: Tensor, control: Tensor, disturbance: Tensor) -> list[Trace]:
        inputs = torch.cat([features, control, disturbance], dim=1)
        return [head.trace(inputs) for head in self.stacks]

    def lowest(self, features: Tensor, control: Tensor, disturbance: Tensor) -> Tensor:
        """Shape (batch, 1)."""
        return _lowest(self.traces(features, control, disturbance))

    def slopes(self, *inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The lowest value, and its derivatives by the control and by the disturbance."""
        traces = self.traces(*inputs)
        value = _lowest(traces)
        pulls = [
            head.input_pull(trace, (trace[-1] == value).to(value.dtype))
            for head, trace in zip(self.stacks, traces, strict=True)
        ]
        _, *slopes = reduce(torch.add, pulls).split_with_sizes([x.shape[1] for x in inputs], 1)
        return value, slopes[0], slopes[1]

    def gradient(self, traces: list[Trace], pulls: list[Tensor]) -> Tensor:
        """From a pull on each estimate."""
        each = zip(self.stacks, traces, pulls, strict=True)
        return torch.cat([head.gradient(trace, pull) for head, trace, pull in each])


def _lowest(traces: list[Trace]) -> Tensor:
    return reduce(torch.minimum, (trace[-1] for trace in traces))
