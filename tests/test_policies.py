"""Users' own ONNX policies, against onnxruntime."""

import warnings

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx.helper import make_graph, make_model, make_node, make_opsetid, make_tensor_value_info
from stable_baselines3 import PPO, SAC, TD3
from support import COAST, CRUISE
from torch import nn

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.policy.lowering import UnsupportedError, lower
from isaacs_tools.gym import SystemEnv

pytestmark = pytest.mark.filterwarnings(  # all from torch's exporters
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::torch.jit.TracerWarning"
)
SCALE = torch.tensor([3.5, 5.0])


class Scaled(nn.Module):
    def __init__(self, body, forward=None):
        super().__init__()
        self.body, self.call = body, forward or body

    def forward(self, state):
        seen = (
            (state - torch.tensor([10, 0, 1, 0, 0])) / torch.tensor([5, 0.4, 0.5, 1, 0.2])
        ).clamp(-3, 3)
        return self.call(seen) * SCALE


def exported(module, path, batch=1, **options):
    torch.onnx.export(module.eval(), (torch.zeros(batch, 5),), path, **{"dynamo": False} | options)
    return path


def assert_matches(path, backend):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unscaled")
        guard = SafetyFilter.load("race_car", actor=path, backend=backend)
    assert not internals(guard).engine.memory.model.actor.external
    session = onnxruntime.InferenceSession(path)
    source, states = session.get_inputs()[0], guard.system.starts(np.random.default_rng(0), 40)
    rows = source.shape[0] if isinstance(source.shape[0], int) else 1
    expected = [
        session.run(None, {source.name: np.tile(x, (rows, 1)).astype("f4")})[0][0] for x in states
    ]
    assert np.ptp(expected, axis=0).min() > 1e-3
    np.testing.assert_allclose(guard.fallback(states), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "activation", [nn.ReLU, nn.LeakyReLU, nn.ELU, nn.Tanh, nn.Sigmoid, nn.SiLU]
)
def test_plain_torch(activation, backend, tmp_path):
    torch.manual_seed(0)
    layers = (
        nn.Linear(5, 37),
        activation(),
        nn.Linear(37, 20, bias=False),
        activation(),
        nn.Linear(20, 2),
        nn.Tanh(),
    )
    assert_matches(
        exported(Scaled(nn.Sequential(*layers)), tmp_path / "policy.onnx", batch=3), backend
    )


@pytest.mark.parametrize("algorithm", [SAC, TD3, PPO])
def test_stable_baselines3(algorithm, backend, tmp_path):
    policy = algorithm("MlpPolicy", SystemEnv("race_car"), seed=0).policy
    module = Scaled(policy, lambda seen: policy._predict(seen, deterministic=True))
    options = {"input_names": ["obs"], "dynamic_axes": {"obs": {0: "batch"}}}
    assert_matches(exported(module, tmp_path / "policy.onnx", **options), backend)


def test_torchs_default_exporter_with_its_side_file(backend, tmp_path):
    torch.manual_seed(0)
    module = Scaled(nn.Sequential(nn.Linear(5, 128), nn.SiLU(), nn.Linear(128, 2), nn.Tanh()))
    assert_matches(path := exported(module, tmp_path / "policy.onnx", dynamo=True), backend)
    (tmp_path / "policy.onnx.data").unlink()
    with pytest.raises(FileNotFoundError, match=r"side file.*policy\.onnx\.data"):
        SafetyFilter.load("race_car", actor=path)


class Residual(nn.Module):
    """Two blocks, a gate, the state fed in again, and a mean beside a spread."""

    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Linear(5, 24), nn.Linear(17, 4)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(24), nn.Linear(24, 40), activation, nn.Linear(40, 24))
            for activation in (nn.GELU(), nn.GELU("tanh"), nn.Mish(), nn.Softplus())
        )

    def forward(self, state):
        hidden = self.first(state)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        gated = hidden[:, ::2] * hidden[:, 1::2].sigmoid()
        return self.last(torch.cat([gated, state], 1)).chunk(2, 1)[0].tanh()


@pytest.mark.parametrize("opset", [13, 20])  # the older spells out LayerNormalization and Gelu
def test_a_residual_policy(opset, backend, tmp_path):
    torch.manual_seed(0)
    options = {"opset_version": opset, "input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}}
    assert_matches(exported(Scaled(Residual()), tmp_path / "policy.onnx", **options), backend)


def test_the_branch_that_is_not_taken_may_overflow(backend, tmp_path):
    torch.manual_seed(0)
    first, last = nn.Linear(5, 16), nn.Linear(16, 2)

    def forward(seen):
        hidden = 100 * first(seen)
        return last(torch.where(hidden > 0, hidden, hidden.exp() - 1) / 100).tanh()

    module = Scaled(nn.ModuleList([first, last]), forward)
    assert_matches(exported(module, tmp_path / "policy.onnx"), backend)


def test_a_split_output_and_a_silu_cost_no_layer(tmp_path):
    body = nn.Sequential(nn.Linear(5, 32), nn.SiLU(), nn.Linear(32, 4))
    module = Scaled(body, lambda seen: body(seen).split(2, 1)[0].tanh())
    layers = lower(exported(module, tmp_path / "policy.onnx").read_bytes()).layers
    assert [layer.weights.shape for layer in layers] == [(5,), (5, 32), (32, 2), (2,)]


@pytest.mark.filterwarnings("ignore:.*unscaled", "error:.*onnxruntime")
@pytest.mark.parametrize("kind", [torch.float16, torch.bfloat16, torch.float64])
def test_a_graph_in_another_precision(kind, tmp_path):
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(5, 9), nn.ELU(), nn.Linear(9, 2), nn.Tanh()).to(kind)
    torch.onnx.export(module, (torch.zeros(1, 5, dtype=kind),), tmp_path / "p.onnx", dynamo=False)
    expected = module.double()(torch.tensor(CRUISE)).tolist()
    guard = SafetyFilter.load("race_car", actor=tmp_path / "p.onnx")
    assert guard.fallback(CRUISE) == pytest.approx(expected, abs=1e-5)


def written(path, nodes, inputs=5, **shapes):
    rng = np.random.default_rng(0)
    weights = [
        onnx.numpy_helper.from_array(rng.normal(0, 0.2, s).astype("f4"), k)
        for k, s in shapes.items()
    ]
    ends = [
        make_tensor_value_info(name, 1, [1, size]) for name, size in (("x", inputs), ("y", None))
    ]
    graph = make_graph(nodes, "policy", ends[:1], ends[1:], weights)
    onnx.save(make_model(graph, opset_imports=[make_opsetid("", 17)], ir_version=8), path)
    return path


def test_gemm_with_all_its_attributes_and_add_in_either_order(backend, tmp_path):
    nodes = [
        make_node("Transpose", ["x"], ["column"]),
        make_node("Gemm", ["column", "w", "b"], ["h"], alpha=0.5, beta=-2.0, transA=1, transB=1),
        make_node("Elu", ["h"], ["e"], alpha=0.3),
        make_node("MatMul", ["e", "v"], ["m"]),
        make_node("Add", ["c", "m"], ["y"]),
    ]
    assert_matches(written(tmp_path / "p.onnx", nodes, w=(9, 5), b=9, v=(9, 2), c=2), backend)


@pytest.mark.filterwarnings("ignore:.*unscaled")
def test_another_operator_runs_on_onnxruntime_with_a_warning(backend, tmp_path):
    nodes = [make_node("MatMul", ["x", "w"], ["h"]), make_node("Softsign", ["h"], ["y"])]
    with pytest.warns(UserWarning, match="onnxruntime.*Softsign"):
        guard = SafetyFilter.load(
            "race_car",
            actor=written(tmp_path / "p.onnx", nodes, w=(5, 2)),
            backend=backend,
            horizon=2,
        )
    hidden = CRUISE @ np.random.default_rng(0).normal(0, 0.2, (5, 2))
    assert guard.fallback(CRUISE) == pytest.approx(hidden / (1 + abs(hidden)), abs=1e-6)
    assert guard.step(CRUISE, COAST).certified_steps == 3


@pytest.mark.parametrize(
    ("shape", "message"), [((4, 2), "4 inputs.*5"), ((5, 3), "3 outputs.*2 controls")]
)
def test_a_wrong_size_is_named(shape, message, tmp_path):
    path = written(tmp_path / "p.onnx", [make_node("MatMul", ["x", "w"], ["y"])], shape[0], w=shape)
    with pytest.raises(ValueError, match=message):
        SafetyFilter.load("race_car", actor=path)


def test_outputs_that_look_unscaled_get_a_warning(tmp_path):
    nodes = [make_node("MatMul", ["x", "w"], ["h"]), make_node("Tanh", ["h"], ["y"])]
    with pytest.warns(UserWarning, match="unscaled"):
        SafetyFilter.load("race_car", actor=written(tmp_path / "p.onnx", nodes, w=(5, 2)))


@pytest.mark.parametrize(("numerator", "quotient"), [(7, 3), (-7, -3)])
def test_integers_divide_towards_zero(numerator, quotient, tmp_path):
    nodes = [
        make_node("Constant", [], ["a"], value_int=numerator),
        make_node("Constant", [], ["b"], value_int=2),
        make_node("Div", ["a", "b"], ["q"]),
        make_node("Cast", ["q"], ["gain"], to=1),
        make_node("Mul", ["x", "gain"], ["y"]),
    ]
    assert (lower(written(tmp_path / "p.onnx", nodes).read_bytes())(np.ones(5)) == quotient).all()


@pytest.mark.filterwarnings("ignore:.*unscaled")
@pytest.mark.parametrize("linked", [["p.onnx"], ["p.onnx", "p.data"]])
def test_the_files_may_be_symbolic_links(linked, tmp_path):
    path = written(tmp_path / "p.onnx", [make_node("MatMul", ["x", "w"], ["y"])], w=(5, 2))
    expected = lower(path.read_bytes())(CRUISE)
    onnx.save(
        onnx.load(path), path, save_as_external_data=True, location="p.data", size_threshold=0
    )
    (installed := tmp_path / "installed").mkdir()
    for name in linked:
        (installed / name).symlink_to(tmp_path / name)
    guard = SafetyFilter.load("race_car", actor=installed / "p.onnx")
    assert guard.fallback(CRUISE) == pytest.approx(expected, abs=1e-6)

    (tmp_path / "p.data").write_bytes(bytes(8))
    with pytest.raises(ValueError, match="does not hold 'w'"):
        SafetyFilter.load("race_car", actor=installed / "p.onnx")
    path.write_bytes(path.read_bytes().replace(b"p.data", b"../p.d"))
    with pytest.raises(ValueError, match="outside its folder"):
        SafetyFilter.load("race_car", actor=path)


def test_the_published_actor_runs_natively(backend, reference):
    assert_matches(reference / "published_actor.onnx", backend)


def test_an_attribute_of_the_wrong_type_never_reaches_the_kernels(tmp_path):
    clip = make_node("Clip", ["h"], ["y"])
    clip.attribute.extend(onnx.AttributeProto(name=name, type="FLOATS") for name in ("min", "max"))
    path = written(tmp_path / "p.onnx", [make_node("MatMul", ["x", "w"], ["h"]), clip], w=(5, 2))
    with pytest.raises(UnsupportedError, match="Clip"):
        lower(path.read_bytes())
