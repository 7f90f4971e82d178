"""Chains of dense layers as ONNX graphs, which is how a policy is handed to the filter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from isaacs_runtime.layout import C
from isaacs_runtime.policy.network import Layer, Network
from isaacs_runtime.validate import Array

IR_VERSION, OPSET = 8, 16  # the newest that older Jetson builds of onnxruntime read
_OPERATORS = {C.ACT_RELU: "Relu", C.ACT_TANH: "Tanh", C.ACT_SIN: "Sin"}


def policy_graph(network: Network, output: str = "control") -> bytes:
    graph = Graph()
    graph.chain("state", network.layers)
    return graph.finish({"state": network.inputs}, output, network.outputs)


class Graph:
    """Nodes in order. The last one gives the output."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def node(self, operator: str, *inputs: str | Array, axis: int | None = None) -> str:
        names = [item if isinstance(item, str) else self._constant(item) for item in inputs]
        output = f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], axis=axis))
        return output

    def chain(self, name: str, layers: Iterable[Layer]) -> str:
        for layer in layers:
            name = self.node("Gemm", name, layer.weights, layer.bias)
            if layer.activation != C.ACT_NONE:
                name = self.node(_OPERATORS[layer.activation], name)
        return name

    def finish(self, inputs: Mapping[str, int], output: str, size: int) -> bytes:
        def batch(name: str, width: int) -> onnx.ValueInfoProto:
            return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", width])

        self.nodes[-1].output[0] = output
        sources = [batch(name, width) for name, width in inputs.items()]
        model = helper.make_model(
            helper.make_graph(self.nodes, output, sources, [batch(output, size)], self.constants),
            producer_name="isaacs",
            ir_version=IR_VERSION,
            opset_imports=[helper.make_opsetid("", OPSET)],
        )
        onnx.checker.check_model(model, full_check=True)
        return bytes(model.SerializeToString())

    def _constant(self, values: Array) -> str:
        name = f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(values, np.float32), name))
        return name
