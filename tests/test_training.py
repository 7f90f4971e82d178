"""The learner, its run folder and the export."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch

from isaacs_export import bundles, export_bundle, graphs
from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_train import load_model
from isaacs_train.certifying.judge import Judge, certified_share
from isaacs_train.certifying.refinement import leaner, refined
from isaacs_train.learning.agents import Agents, safety_target
from isaacs_train.learning.leaderboard import Leaderboard, survivors
from isaacs_train.learning.learner import Learner
from isaacs_train.learning.policy_graph import policy_graph
from isaacs_train.run import Run
from isaacs_train.settings import Settings, choose_settings
from isaacs_train.training import train

TINY = Settings(
    updates=60,
    rounds=4,
    judged_starts=20,
    match_episodes=10,
    tuning_generations=0,
    refining_steps=2,
    polish_share=0.1,
)


@pytest.fixture(scope="module")
def system():
    return load_model("double_integrator").build()


@pytest.fixture(scope="module")
def run(system, tmp_path_factory):
    run = Run.create(tmp_path_factory.mktemp("run"), system, TINY)
    train(run)
    return run


def test_the_safety_target_by_hand():
    margin, ahead, ended = torch.tensor([[1.0, 1, -2, 1], [0.5, 3, 1, -5], [0, 0, 0, 1]])
    assert safety_target(margin, ahead, ended, 0.9).tolist() == pytest.approx([0.55, 1, -2, 1])


@pytest.mark.parametrize("polish_share", [0, 0.5])
def test_training_improves_the_policy(system, polish_share, rng):
    settings = TINY.changed({"updates": 200 if polish_share else 600, "polish_share": polish_share})
    learner, starts = Learner(system, settings), system.starts(rng, 300)
    before = survivors(system, learner.agents.controller, None, starts, 60).mean()
    list(learner.rounds())
    after = survivors(
        system, learner.agents.controller, learner.agents.adversary, starts, 60
    ).mean()
    assert after > max(before + 0.3, 0.5)  # 0.63 of these starts can be saved


def test_refining_makes_more_plans_certify(rng):
    car = load_model("race_car").build()
    learner, starts = (
        Learner(car, TINY.changed({"updates": 200, "polish_share": 0})),
        car.starts(rng, 2000),
    )
    list(learner.rounds())
    plain = learner.agents.controller
    before, after = (
        certified_share(car, policy_graph(controller.network()), starts)
        for controller in (plain, refined(car, plain, rng, 100))
    )
    assert after > before + 0.005


def test_generators_that_add_nothing_are_given_up(run, rng):
    system, agents, _ = run.best()
    wasteful = replace(system, tracking=replace(system.tracking, order=40), terminal=None)
    assert leaner(wasteful, agents.controller, rng).tracking.order < 20


@pytest.mark.parametrize("factor", [1.001, -1])
def test_a_change_is_taken_only_as_far_as_the_controller_stays_safe(system, factor):
    settings = TINY.changed({"updates": 200, "polish_share": 0.5, "judged_starts": 300})
    learner = Learner(system, settings)
    list(learner.rounds())
    judge, changed = Judge(system, settings, learner.agents), learner.agents.controller
    judge.measure_best(system)
    before = judge.figures["safe_rate"]
    changed.layers[0].weight.data *= factor
    judge.move_best_towards(changed)
    judge.measure_best(system)
    taken_whole = judge.best.controller.layers[0].weight.allclose(changed.layers[0].weight)
    assert taken_whole == (factor > 0)
    assert judge.figures["safe_rate"] >= before - 0.021 > 0.5


def test_the_stages_come_in_order_and_freeze_the_other_player(system):
    learner, seen = Learner(system, TINY.changed({"updates": 100})), {}

    def note():
        players = learner.agents.controller, learner.agents.adversary
        seen.setdefault(learner.stage, []).append(
            [next(p.parameters()).sum().item() for p in players]
        )

    list(learner.rounds(note))
    moved = {stage: np.ptp(sums, axis=0).astype(bool).tolist() for stage, sums in seen.items()}
    assert list(moved) == ["controller", "adversary", "joint", "polish"]
    assert list(moved.values()) == [[True, False], [False, True], [True, True], [True, True]]


def test_adversaries_are_drawn_by_the_softmax_of_their_win_rates(system, rng):
    board = Leaderboard(system, 2, system.starts(rng, 5), 5)
    for _ in range(3):
        agents = Agents(system, TINY)
        board.tournament(agents.controller, agents.adversary)
    assert len(board.controllers) == len(board.adversaries) == 2
    board.safe_rates = np.array([[0.0, 1.0], [0.0, 1.0]])
    assert np.mean(board.draw(rng, 20_000) == 0) == pytest.approx(np.e / (1 + np.e), abs=0.01)


def test_a_run_that_is_killed_resumes_to_the_same_bundle(run, tmp_path, monkeypatch):
    killed, consider = Run.create(tmp_path, run.system, TINY), Judge.consider

    def die_late(judge, agents, updates):
        if updates > 50:
            raise KeyboardInterrupt
        return consider(judge, agents, updates)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Judge, "consider", die_late)
        train(killed)
    train(Run.open(tmp_path))
    assert bundles.bundle_of(tmp_path).to_bytes() == bundles.bundle_of(run.folder).to_bytes()


def test_a_full_disk_loses_no_checkpoint(run, monkeypatch):
    def fill(state, path):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    before = (run.folder / "best.pt").read_bytes()
    monkeypatch.setattr(torch, "save", fill)
    with pytest.raises(OSError, match="space"):
        train(run)
    assert (run.folder / "best.pt").read_bytes() == before


def test_a_checkpoint_never_runs_code(system, tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    run = Run.create(tmp_path / "run", system, TINY)
    torch.save(Payload(), run.folder / "best.pt")
    with pytest.raises(ValueError, match="damaged"):
        run.best()
    assert not (tmp_path / "ran").exists()


def test_the_exported_graphs_suit_old_runtimes(run, tmp_path):
    export_bundle(run.folder, tmp_path / "di.isaacs")
    assert [path.name for path in tmp_path.iterdir()] == ["di.isaacs"]
    for graph in Bundle.load(tmp_path / "di.isaacs").networks.values():
        onnx.checker.check_model(model := onnx.load_from_string(graph), full_check=True)
        assert model.ir_version <= 8 and model.opset_import[0].version <= 16 and b".py" not in graph
    assert SafetyFilter.load(tmp_path / "di.isaacs").system.name == "double_integrator"


def test_export_writes_nothing_on_a_mismatch(run, tmp_path, monkeypatch):
    other = graphs.graphs(Agents(run.system, TINY), True)
    monkeypatch.setattr(graphs, "graphs", lambda *_, **__: other)
    with pytest.raises(ValueError, match="differs from torch"):
        export_bundle(run.folder, tmp_path / "di.isaacs")
    assert not list(tmp_path.iterdir())


def test_the_command_saves_its_settings_and_overwrites_no_run(isaacs, tmp_path):
    command = [
        "train",
        "double_integrator",
        "--preset",
        "sac-dr",
        "--updates",
        "20",
        "--seed",
        "3",
        "--set",
        "rounds=2",
        "--quiet",
    ]
    isaacs(*command)
    folder = tmp_path / "runs" / "double_integrator"
    saved = json.loads((folder / "run.json").read_text())["settings"]
    assert (saved["opponent"], saved["seed"]) == ("random", 3) and list(
        (folder / "curves").iterdir()
    )
    assert "--resume" in isaacs(*command, code=2)
    assert "seed=3" in isaacs(*command, "--resume", "--seed", 4, code=2)
    assert "did you mean batch_size" in isaacs(*command, "--set", "batchsize=1", code=2)


def test_the_papers_preset_has_its_sizes_and_budget():
    paper = choose_settings(load_model("race_car").training, preset="paper")
    assert (paper.actor_layers, paper.updates, paper.update_ratio, paper.polish_share) == (
        (256,) * 3,
        400_000,
        5,
        0,
    )
