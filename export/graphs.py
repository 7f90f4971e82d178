"""The trained networks as self-contained ONNX graphs, with all scaling inside."""

from __future__ import annotations

from isaacs_train.learning.agents import Agents, reciprocal
from isaacs_train.learning.networks import as_array, feature_layer, plain_layers
from isaacs_train.learning.policy_graph import Graph, policy_graph


def graphs(agents: Agents, with_adversary: bool) -> dict[str, bytes]:
    """The networks of a bundle, by name."""
    networks = {
        "actor": policy_graph(agents.controller.network(), "control"),
        "critic": _critic(agents),
    }
    if with_adversary:
        networks["adversary"] = policy_graph(agents.adversary.network(), "disturbance")
    return networks


def _critic(agents: Agents) -> bytes:
    graph, controller, adversary = Graph(), agents.controller, agents.adversary
    sines = graph.chain("state", [feature_layer(agents.features)])
    offset = graph.node("Sub", "control", as_array(controller.centre))
    inputs = graph.node(
        "Concat",
        graph.node("Mul", sines, as_array(agents.features.gain)),
        graph.node("Mul", offset, as_array(reciprocal(controller.radius))),
        graph.node("Mul", "disturbance", as_array(reciprocal(adversary.radius))),
        axis=1,
    )
    values = [graph.chain(inputs, plain_layers(head)) for head in agents.critic.stacks]
    graph.node("Mul", graph.node("Min", *values), as_array(agents.margin_unit))
    observed = agents.features.weight.shape[1]
    sizes = {"state": observed, "control": controller.size, "disturbance": adversary.size}
    return graph.finish(sizes, "value", 1)
