"""Loading an ONNX policy as a system's actor."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.description import Description
from ..validate import Array
from .lowering import UnsupportedError, input_of, lower
from .network import Network
from .onnx_file import in_float32, parse, read

if TYPE_CHECKING:
    import onnx

TOLERANCE = 1e-4


def load_actor(
    system: Description,
    observe: Callable[[Array], Array],
    path: str | os.PathLike[str] | None,
    networks: Mapping[str, bytes],
) -> tuple[Network, bytes]:
    """The policy at `path`, or else the bundle's, and its self-contained graph.

    Export has already compared the bundle's with onnxruntime.
    """
    label = "the bundle's actor" if path is None else f"the actor {path}"
    model = parse(label, networks["actor"]) if path is None else read(label, Path(path))
    try:
        network = _network(label, model, system.observation_size)
        if network.outputs != system.sizes[1]:
            raise ValueError(
                f"it gives {network.outputs} outputs, and {system.name} has {system.sizes[1]} controls"
            )
        if path is None:
            return network, networks["actor"]
        return _vetted(label, network, model, system, observe), model.SerializeToString()
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{label} cannot be used: {error}") from None


def open_session(graph: bytes) -> Any:
    """On one thread of onnxruntime that does not spin."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"], enable_fallback=0)


def session(model: onnx.ModelProto) -> Callable[[Array], Array]:
    """The graph's first output for one observation, computed in float32 as the kernels would."""
    try:
        runner = open_session(in_float32(model).SerializeToString())
        source, output = runner.get_inputs()[0], [runner.get_outputs()[0].name]
        shape = [size if isinstance(size, int) else 1 for size in source.shape]
        batch = shape[0] if len(shape) > 1 else 1

        def run(observation: Array) -> Array:
            rows = np.tile(observation.astype(np.float32), batch).reshape(shape)
            return runner.run(output, {source.name: rows})[0].reshape(batch, -1)[0]

        run(np.zeros(int(np.prod(shape)) // batch))
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ValueError(f"onnxruntime cannot run it: {' '.join(str(error).split())}") from None
    return run


def _network(label: str, model: onnx.ModelProto, inputs: int) -> Network:
    size = int(np.prod(input_of(model.graph)[1], dtype=float))
    if size != inputs:
        raise ValueError(f"it takes {size} inputs, and the system gives it {inputs}")
    try:
        return lower(model)
    except UnsupportedError as error:
        return _external(label, model, inputs, f"the native kernels cannot run {error}")


def _external(label: str, model: onnx.ModelProto, inputs: int, why: str) -> Network:
    if not find_spec("onnxruntime"):
        raise ValueError(f"{why}; install onnxruntime to run it")
    run = session(model)
    warnings.warn(f"{label} runs on onnxruntime, which is slower: {why}", stacklevel=2)
    return Network(inputs, len(run(np.zeros(inputs))), external=run)


def _vetted(
    label: str,
    network: Network,
    model: onnx.ModelProto,
    system: Description,
    observe: Callable[[Array], Array],
) -> Network:
    """Compare a user's policy with onnxruntime, and with the control limits."""
    states = np.random.default_rng(0).uniform(
        system.start_low, system.start_high, (128, system.sizes[0])
    )
    observations = observe(states)
    controls = network(observations)
    if not network.external and find_spec("onnxruntime"):
        try:
            expected = np.apply_along_axis(session(model), 1, observations)
        except ValueError as error:  # as where the graph is newer than onnxruntime
            warnings.warn(f"{label} runs natively, unchecked, since {error}", stacklevel=2)
            expected = controls
        if not np.allclose(controls, expected, TOLERANCE, TOLERANCE, equal_nan=True):
            network = _external(label, model, network.inputs, "its lowered form gives other values")
            controls = expected
    low, high = system.control_low, system.control_high
    span, largest = high - low, np.maximum(abs(low), abs(high))
    within_one = (abs(controls) <= 1 + TOLERANCE).all() and (largest > 1.5).any()
    outside = ((controls < low - span / 4) | (controls > high + span / 4)).any(1).mean() > 0.5
    if within_one or outside:
        warnings.warn(
            f"the outputs of {label} look unscaled: they span {controls.min(0).round(2).tolist()} to "
            f"{controls.max(0).round(2).tolist()}, and the control limits are {low.tolist()} to "
            f"{high.tolist()}. Put the output scaling inside the graph.",
            stacklevel=2,
        )
    return network
