"""Comparing the exported networks with the trained ones, by value."""

from __future__ import annotations

import numpy as np
import torch

from isaacs_runtime import SafetyFilter
from isaacs_runtime.policy.actor import open_session
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.validate import Array
from isaacs_train.learning.agents import Agents
from isaacs_train.learning.networks import as_array

SAMPLES = 512
TOLERANCE = 1e-3  # of an output's half range; float32 rounding in the features gives about 1e-5


def compare(agents: Agents, bundle: Bundle) -> dict[str, float]:
    """Each runner's largest difference from torch, as a share of the output's half range."""
    system, rng = bundle.system, np.random.default_rng(0)
    controller, adversary = agents.controller, agents.adversary
    reach, bound = as_array(controller.radius), as_array(adversary.radius)
    states = system.starts(rng, SAMPLES)
    seen = system.observe(states)
    control = rng.uniform(system.control_low, system.control_high, (SAMPLES, len(reach)))
    disturbance = rng.uniform(-bound, bound, (SAMPLES, len(bound)))
    with torch.no_grad():
        value = agents.value(*map(agents.margin_unit.new_tensor, (seen, control, disturbance)))

    networks, expected = bundle.networks, controller.act(seen)
    errors = {
        "actor on the native kernels": (SafetyFilter(bundle).fallback(states) - expected, reach),
        "actor on onnxruntime": (_run(networks["actor"], state=seen) - expected, reach),
        "critic on onnxruntime": (
            _run(networks["critic"], state=seen, control=control, disturbance=disturbance)
            - as_array(value)[:, None],
            as_array(agents.margin_unit),
        ),
    }
    if "adversary" in networks:
        error = _run(networks["adversary"], state=seen) - adversary.act(seen)
        errors["adversary on onnxruntime"] = error, bound
    differences = {
        name: float(abs(error / np.where(scale > 0, scale, 1)).max())
        for name, (error, scale) in errors.items()
    }
    for name, difference in differences.items():
        if not difference <= TOLERANCE:
            raise ValueError(
                f"the {name} differs from torch by {difference:.2g} of its range, and the limit is "
                f"{TOLERANCE:g}, so nothing was written"
            )
    return differences


def _run(graph: bytes, **inputs: Array) -> Array:
    feed = {name: values.astype(np.float32) for name, values in inputs.items()}
    return np.asarray(open_session(graph).run(None, feed)[0], np.float64)
