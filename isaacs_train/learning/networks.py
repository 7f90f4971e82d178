"""The controller, the adversary and the critics, all in float32."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from isaacs_runtime.layout import C
from isaacs_runtime.policy.network import Layer, Network
from isaacs_runtime.validate import Array

from .features import Features

LOG_STD_LOW, LOG_STD_HIGH = -5.0, 1.0


def _dense(sizes: Sequence[int]) -> nn.ModuleList:
    return nn.ModuleList(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes))


def _through(layers: Any, x: Tensor) -> Tensor:
    """ReLU after every layer but the last."""
    *hidden, last = layers
    for layer in hidden:
        x = nn.functional.linear(x, layer.weight, layer.bias).relu_()
    return nn.functional.linear(x, last.weight, last.bias)


def as_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().numpy().astype(np.float64)


def plain_layers(layers: Any) -> list[Layer]:
    """The runtime's form of a stack of dense layers."""
    plain = [Layer(as_array(one.weight).T, as_array(one.bias), C.ACT_RELU) for one in layers]
    return [*plain[:-1], plain[-1]._replace(activation=C.ACT_NONE)]


def feature_layer(features: Features) -> Layer:
    """The runtime's form of the features, less their gain."""
    return Layer(as_array(features.weight).T, as_array(features.phase), C.ACT_SIN)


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
        self.layers = _dense([features.size, *layers, 2 * self.size])  # means, then spreads

    def forward(self, observation: Tensor) -> Tensor:
        """The most likely output in the robot's units: what is exported."""
        return self.scaled(self.mean(self.features(observation)).tanh())

    def mean(self, features: Tensor) -> Tensor:
        """The Gaussian's mean, before squashing."""
        return _through(self.layers, features)[:, : self.size]

    def scaled(self, action: Tensor) -> Tensor:
        return torch.addcmul(self.centre, self.radius, action)

    def sample(self, features: Tensor) -> Tensor:
        """Random actions."""
        return self._draw(features)[0].tanh()

    def sample_with_log_density(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Random actions and their log densities, both differentiable."""
        raw, noise, log_std = self._draw(features)
        log_slope = 2 * (math.log(2) - raw - nn.functional.softplus(-2 * raw))  # of tanh
        log_density = -0.5 * (noise**2 + math.log(2 * math.pi)) - log_std - log_slope
        return raw.tanh(), log_density.sum(1)

    def _draw(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, log_std = _through(self.layers, features).chunk(2, dim=1)
        log_std = log_std.clamp(LOG_STD_LOW, LOG_STD_HIGH)
        noise = torch.randn_like(mean)
        return torch.addcmul(mean, log_std.exp(), noise), noise, log_std

    @torch.no_grad()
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
        self.heads = nn.ModuleList(_dense([inputs, *layers, 1]) for _ in range(count))

    def forward(self, features: Tensor, control: Tensor, disturbance: Tensor) -> Tensor:
        """Shape (batch, count)."""
        inputs = torch.cat([features, control, disturbance], dim=1)
        return torch.cat([_through(head, inputs) for head in self.heads], dim=1)

    def lowest(self, features: Tensor, control: Tensor, disturbance: Tensor) -> Tensor:
        """Shape (batch,)."""
        values: Tensor = self(features, control, disturbance)
        return values[:, 0] if len(self.heads) == 1 else values.amin(1)
