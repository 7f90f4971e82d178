"""The onnx package's own test cases for every operator that is lowered, on the kernels."""

import re
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
from onnx import TensorProto, numpy_helper
from onnx.backend.test.case import node as library
from onnx.helper import make_graph, make_model, make_node, make_tensor_value_info

from isaacs_runtime.engine.engine import Engine
from isaacs_runtime.layout import C
from isaacs_runtime.options import Options
from isaacs_runtime.policy.lowering import UnsupportedError, lower
from isaacs_runtime.policy.network import Layer, Network
from isaacs_runtime.policy.operators import OPERATORS
from isaacs_runtime.storage.bundle import Bundle

MODULES = {
    "BatchNormalization": "batchnorm",
    "GreaterOrEqual": "greater_equal",
    "LessOrEqual": "less_equal",
}
# Cases that may go to onnxruntime: other types, no entries, training, and stacks of matrices.
BEYOND = re.compile(
    r"cast(like)?_.*(FLOAT8|FLOAT6|INT4|INT2|FLOAT4|STRING|E8M0|BFLOAT16)|empty"
    r"|(greater|less).*int|training_mode|matmul_(3d|4d|bcast|1d)|^test_pow(_example|_bcast_array|_types.*)?$"
)


def cases_of(operator):
    """Importing a module of cases generates them. All of them together would take a minute."""
    names = MODULES.get(operator), operator.lower(), re.sub(r"\B([A-Z])", r"_\1", operator).lower()
    modules = [f"{library.__name__}.{name}" for name in names if name]
    with np.errstate(all="ignore"):
        import_module(next(filter(find_spec, modules)))
    for case in library._NodeTestCases:
        if [node.op_type for node in case.model.graph.node] == [operator]:
            inputs, outputs = (list(map(plain, arrays)) for arrays in case.data_sets[0])
            if operator == "Mish":  # whose one case is wider than a layer may be
                inputs, outputs = [inputs[0][::10]], [outputs[0][::10]]
            if all(isinstance(array, np.ndarray | np.generic) for array in inputs + outputs):
                yield case.name, case.model.graph, inputs, outputs


def plain(value):
    return numpy_helper.to_array(value) if isinstance(value, TensorProto) else value


def policy(graph, inputs, varying, output):
    """The node as a policy whose input is the `varying` ones, end to end. The others are constants."""
    names = [value.name for value in graph.input]
    constants = {name: inputs[k] for k, name in enumerate(names) if k not in varying}
    parts = [inputs[k].ravel() for k in varying] or [np.zeros(1)]
    constants["sizes"] = np.array([part.size for part in parts])
    nodes = [make_node("Split", ["all", "sizes"], [f"part {k}" for k in varying or [0]])]
    for k in varying:
        constants[f"shape {k}"] = np.array(inputs[k].shape, np.int64)
        nodes.append(make_node("Reshape", [f"part {k}", f"shape {k}"], [names[k]]))
    nodes += graph.node
    result = graph.output[output].name
    if not varying or graph.node[0].op_type == "Shape":  # it has to depend on the input
        constants |= {"first": np.array(0), "nothing": np.zeros((), "f4")}
        nodes.append(make_node("Gather", ["all", "first"], ["one"]))
        nodes.append(make_node("Mul", ["one", "nothing"], ["zero"]))
        nodes.append(make_node("Add", [result, "zero"], [result := "sum"]))
    observation = np.concatenate(parts).astype(float)
    ends = [make_tensor_value_info(name, 1, observation.shape) for name in ("all", result)]
    tensors = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    return lower(make_model(make_graph(nodes, "case", ends[:1], ends[1:], tensors))), observation


def on_the_kernels(network, observation, system):
    """A first layer supplies the observation, and the results are what a last one reads."""
    first = Layer(np.zeros((5, len(observation))), observation)
    moved = [one._replace(source=one.source + 1, other=one.other + 1) for one in network.layers]
    last = Layer(np.zeros((network.outputs, 2)), np.zeros(2))
    whole = Network(5, 2, (first, *moved, last))
    engine = Engine(system, Options(system.backend, horizon=1).checked(system), whole)
    engine.batch(C.JOB_ACT, (2,), np.zeros(5))
    start = engine.arrays["model.actor.shapes"][-1, C.LAYER_SOURCE]
    return engine.arrays["neurons"].ravel()[start:][: network.outputs]


@pytest.fixture(scope="module")
def system(backend):

    return replace(Bundle.load("race_car").system, backend=backend)


@pytest.mark.parametrize("operator", sorted(OPERATORS))
def test_the_cases_of_the_onnx_package(operator, system):
    passed = 0
    for name, graph, inputs, outputs in cases_of(operator):
        floats = [k for k, array in enumerate(inputs) if array.dtype.kind == "f"]
        usable = [k for k in floats if inputs[k].size and np.isfinite(inputs[k]).all()]
        usual = (0,) if 0 in usable else ()
        for output, expected in enumerate(outputs):
            for varying in {usual, (), tuple(usable), *((k,) for k in usable)}:
                try:
                    network, observation = policy(graph, inputs, varying, output)
                except UnsupportedError:
                    spare = not expected.size or (operator == "LayerNormalization" and output)
                    assert varying != usual or spare or BEYOND.search(name), name
                    continue
                rounded = any(array.dtype.itemsize < 4 for array in inputs + outputs)
                close = {"rtol": 1e-2 if rounded else 1e-4, "atol": 1e-5, "err_msg": name}
                wanted = expected.ravel().astype(float)
                with np.errstate(invalid="ignore"):
                    np.testing.assert_allclose(network(observation), wanted, **close)
                np.testing.assert_allclose(
                    on_the_kernels(network, observation, system), wanted, **close
                )
                passed += 1
    assert passed
