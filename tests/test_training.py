"""The learner, its run folder and the export."""

import copy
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
from isaacs_train.certifying.judge import Judge, guaranteed
from isaacs_train.certifying.tuning import leaner
from isaacs_train.learning.agents import Agents, safety_target
from isaacs_train.learning.checks import filter_for, use_tracking
from isaacs_train.learning.dense import Adam
from isaacs_train.learning.effort import affordable_checks
from isaacs_train.learning.imitation import imitate
from isaacs_train.learning.leaderboard import Leaderboard, survivors
from isaacs_train.learning.learner import Learner
from isaacs_train.learning.paths import Linearised, Paths
from isaacs_train.learning.policy_graph import policy_graph
from isaacs_train.learning.refusals import Refusals
from isaacs_train.learning.replay import Transitions
from isaacs_train.learning.review import review
from isaacs_train.learning.search import Search
from isaacs_train.run import Run
from isaacs_train.settings import Settings, choose_settings
from isaacs_train.training import train

TINY = Settings(
    updates=60,
    rounds=6,
    judged_starts=20,
    match_episodes=10,
    tuning_generations=0,
    parallel_episodes=256,
    updates_per_step=4,
    polish_share=0.1,
    polish_steps=16,
    checked_plans=8,
    polish_rollouts=64,
    replay_size=20_000,
)


@pytest.fixture(autouse=True)
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(scope="module")
def system():
    return load_model("double_integrator").build()


@pytest.fixture(scope="module")
def run(system, tmp_path_factory):
    run = Run.create(
        tmp_path_factory.mktemp("run"), system, TINY.changed({"tuning_generations": 1})
    )
    train(run)
    return run


def test_the_safety_target_by_hand():
    margin, ahead, ended = torch.tensor([[1.0, 1, -2, 1], [0.5, 3, 1, -5], [0, 0, 0, 1]])
    assert safety_target(margin, ahead, ended, 0.9).tolist() == pytest.approx([0.55, 1, -2, 1])


def test_the_written_gradients_agree_with_autograd(system):
    torch.manual_seed(0)
    agents = Agents(system, TINY.changed({"critics": 2})).double()
    agents.adversary.layers[-1].bias[1] = 1.0  # so that some spreads are at their limit
    widths = agents.features.size, 1, 1, agents.features.size, 1
    batch = Transitions(*(torch.randn(50, n).double() for n in widths), torch.ones(50, 1).double())
    features, control, disturbance, _, margin, _ = batch

    def soft(policy, value):
        mean, log_std = through(policy.layers, features).chunk(2, 1)
        normal = torch.distributions.Normal(mean, log_std.clamp(-5, 1).exp())
        action = (raw := normal.rsample()).tanh()
        return (value(action) + 0.3 * (normal.log_prob(raw) - (1 - action**2).log())).mean()

    def through(layers, x):
        for layer in list(layers)[:-1]:
            x = layer(x).relu()
        return layers[-1](x)

    def q(u, d):
        return torch.stack(
            [through(h, torch.cat([features, u, d], 1)) for h in agents.critic.heads]
        )

    for network, written, loss in (
        (
            agents.critic,
            lambda: agents.critic_step(batch, "adversary", 0.9),
            lambda: (q(control, disturbance) - margin).square().mean(),
        ),
        (
            agents.controller,
            lambda: agents.controller_step(batch, 0.3),
            lambda: soft(agents.controller, lambda u: -q(u, disturbance).amin(0)),
        ),
        (
            agents.adversary,
            lambda: agents.adversary_step(batch, 0.3),
            lambda: soft(agents.adversary, lambda d: q(control, d).amin(0)),
        ),
    ):
        torch.manual_seed(1)
        gradient = written().gradient
        torch.manual_seed(1)
        weights = list(network.requires_grad_().parameters())
        expected = torch.cat([part.ravel() for part in torch.autograd.grad(loss(), weights)])
        network.requires_grad_(False)
        torch.testing.assert_close(gradient, expected)


def test_adam_goes_on_from_the_state_of_torchs():
    theirs = torch.nn.Linear(3, 2).requires_grad_(False)
    reference = torch.optim.Adam(theirs.parameters(), 0.1)
    for step, gradient in enumerate(torch.randn(6, 8)):
        if step == 3:
            adam = Adam(ours := copy.deepcopy(theirs))
            adam.load_state_dict(reference.state_dict())
        if step >= 3:
            adam.step(gradient, 0.1)
        theirs.weight.grad, theirs.bias.grad = gradient[:6].view(2, 3), gradient[6:]
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_a_longer_horizon_gets_fewer_checks_and_fewer_steps_of_polish(system):
    counts, steps = [], []
    for horizon in 40, 80:
        longer, far = (replace(system, horizon=k * horizon) for k in (1, 10))
        counts.append(affordable_checks(far, replace(far.tracking, order=100), 1000))
        changes = {"updates": 32, "polish_share": 0.5, "polish_steps": 0, "checked_plans": 0}
        learner = Learner(longer, TINY.changed(changes | {"opponent": "none", "batch_size": 8}))
        list(learner.rounds())
        steps.append(learner.optimisers["polish"].steps)
    assert counts[0] == pytest.approx(2 * counts[1], abs=1) and steps == [8, 4]


@pytest.mark.parametrize("polish_share", [0, 0.5])
def test_training_improves_the_policy(system, polish_share, rng):
    updates = 200 if polish_share else 600
    settings = TINY.changed({"updates": updates, "polish_share": polish_share, "rounds": 2})
    settings = settings.changed({"polish_rate": (3e-3, 2e-5), "critic_layers": (64, 64)})
    settings = settings.changed({"discount": (0.9, 0.99)})  # for so short a run
    learner, starts = Learner(system, settings), system.starts(rng, 300)
    before = survivors(system, learner.agents.controller, None, starts, 60).mean()
    list(learner.rounds())
    after = survivors(
        system, learner.agents.controller, learner.agents.adversary, starts, 60
    ).mean()
    assert after > max(before + 0.3, 0.5)  # 0.63 of these starts can be saved


def test_the_adjoint_agrees_with_finite_differences(rng):
    car = Bundle.load("f1tenth").system  # which has rays, and a state that a control drives
    torch.manual_seed(0)
    controller = Agents(car, TINY.changed({"octaves": [0] * 5})).controller.double()
    starts, pulls = car.starts(rng, 20), rng.normal(size=(6, 20, 5))
    pushes = car.disturbance_bound * rng.uniform(-1, 1, (6, 20, 5))

    def run(pushes):
        states, controls = [starts], []
        for push in pushes:
            controls.append(controller.act(car.observe(states[-1])))
            states.append(car.step(states[-1], controls[-1], push))
        paths = Paths(np.array(states[:-1]), np.array(controls), pushes, np.ones((6, 20), bool))
        return paths, (pulls * states[1:]).sum()

    paths, before = run(pushes)
    loop = Linearised(car, controller, paths)
    by_mean, by_push = loop.pull_back(pulls)
    change = 1e-6 * rng.normal(size=pushes.shape)
    assert run(pushes + change)[1] - before == pytest.approx(by_push.ravel() @ change.ravel(), 1e-2)
    weights = controller.layers[0].weight
    change = 1e-6 * torch.randn_like(weights)
    expected = (loop.gradient(by_mean)[: change.numel()] @ change.ravel()).item()
    weights.data += change
    assert run(pushes)[1] - before == pytest.approx(expected, 1e-2)


def test_the_tubes_own_gradient_makes_more_plans_certify(system, rng):
    gentle = replace(system.terminal, gains=np.array([[-0.6, -1.0]]), radius=np.array([0.4, 0.3]))
    learner, starts = Learner(system, TINY), system.starts(rng, 500)
    controller = learner.agents.controller
    imitate(replace(system, terminal=gentle), controller, 100, rng)
    windy = replace(system, terminal=None, horizon=20, disturbance_bound=np.array([0.3]))

    def share():
        return guaranteed(windy, policy_graph(controller.network()), windy.tracking, starts)[0]

    before, refusals = share(), Refusals(windy, windy.tracking, controller, 64, rng)
    for _ in range(60):
        learner.optimisers["polish"].step(refusals.gradient(controller), 2e-3)
    assert share() > before + 0.02


def test_training_starts_from_the_fallback_and_guarantees_more_for_all_time(system, tmp_path, rng):
    gentle = replace(system.terminal, gains=np.array([[-0.6, -1.0]]), radius=np.array([0.4, 0.3]))
    system, starts = replace(system, terminal=gentle), system.starts(rng, 300)
    controller = Agents(system, TINY).controller
    taught = SafetyFilter(Bundle(system, {})).fallback(starts)
    untaught = abs(controller.act(starts) - taught).mean()
    imitate(system, controller, 150, rng)
    assert abs(controller.act(starts) - taught).mean() < 0.25 * untaught

    changes = {"updates": 200, "polish_share": 0.4, "polish_steps": 25, "judged_starts": 100}
    train(run := Run.create(tmp_path, system, TINY.changed(changes)))
    trained, agents, _ = run.best()
    before = guaranteed(system, None, system.tracking, starts)
    after = guaranteed(trained, policy_graph(agents.controller.network()), trained.tracking, starts)
    assert before[1] > 0.1 and (after > before + 0.05).all()


def test_a_tracking_that_guarantees_less_is_not_taken(system):
    judge = Judge(system, TINY.changed({"judged_starts": 100}), Agents(system, TINY))
    limp = replace(system.tracking, control_weights=1e6 * system.tracking.control_weights)
    judge.consider_trackings(replace(system, tracking=limp))
    assert judge.system.tracking.control_weights == system.tracking.control_weights
    finer = replace(system.tracking, order=system.tracking.order + 30)
    judge.consider_trackings(replace(system, tracking=finer))
    assert judge.system.tracking.order == finer.order


def test_the_search_moves_to_the_tracking_that_certifies_most(system, rng):
    search, best = Search(system.tracking, rng), 5 * system.tracking.control_weights
    for _ in range(400):
        chances = (np.exp(-abs(np.log(each.control_weights / best))) for each in search.pair())
        search.learn(*(rng.random(16) < chance for chance in chances))
    assert search.tracking.control_weights == pytest.approx(best, rel=0.3)


def test_a_tracking_that_is_tried_gives_the_plans_of_a_filter_made_with_it(system):
    other = replace(system.tracking, control_weights=9 * system.tracking.control_weights)
    tried, made = (filter_for(system, None, each) for each in (system.tracking, other))
    before = tried.certify([0, 0.5], [0]).gains[1].copy()
    use_tracking(tried, other)
    after, expected = (guard.certify([0, 0.5], [0]).gains[1] for guard in (tried, made))
    assert after == pytest.approx(expected) and not np.allclose(after, before)


@pytest.mark.parametrize("effort", [0.01, 1, 100])
def test_the_terminal_law_settles_under_any_tracking(system, effort):
    tracking = replace(system.tracking, control_weights=np.array([effort]))
    assert filter_for(system, None, tracking).certify([0, 0.2], [0]).forever


def test_a_round_ends_at_the_mean_of_the_controllers_last_weights(system):
    changes = {"updates": 10, "rounds": 1, "polish_share": 0, "averaged_share": 0.5}
    learner, seen = Learner(system, TINY.changed(changes)), []
    weights = learner.agents.controller.layers[0].weight
    list(learner.rounds(lambda: seen.append(weights.clone())))
    torch.testing.assert_close(weights, torch.stack(seen[5:]).mean(0))


def test_generators_that_add_nothing_are_given_up(run, rng):
    system, agents, _ = run.best()
    wasteful = replace(system, tracking=replace(system.tracking, order=40), terminal=None)
    assert leaner(wasteful, policy_graph(agents.controller.network()), rng).tracking.order < 20


def test_the_review_teaches_the_critic_the_safe_set(system, rng):
    torch.manual_seed(0)
    agents = Agents(system, TINY)
    imitate(system, agents.controller, 100, rng)
    review(system, agents, TINY.changed({"updates": 500, "review_share": 0.7}), rng)
    states = rng.uniform(system.start_low, system.start_high, (500, 2))
    actions = agents.controller.act(states), agents.adversary.act(states)
    called = agents.value(*map(agents.margin_unit.new_tensor, (states, *actions))).numpy(force=True)
    actual = survivors(system, agents.controller, agents.adversary, states, 30)
    assert np.mean(called[~actual] >= 0) < 0.03 and np.mean(called[actual] < 0) < 0.4
    assert np.median(abs(actions[1])) > 0.149  # a corner of 1.5 times the bound
    position, speed = states.T  # it learns from close calls, where the worst is to push on
    close = (abs(abs(position + speed * abs(speed) / 1.7) - 1) < 0.1) & (position * speed > 0)
    close &= abs(speed) > 0.5
    assert close.sum() > 10 and np.mean((actions[1][:, 0] * speed > 0)[close]) > 0.9


def test_a_retired_setting_is_accepted_with_a_warning():
    with pytest.warns(UserWarning, match="refining_steps has no effect"):
        assert choose_settings({"refining_steps": 400}).refining_steps == 400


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
    killed, consider = Run.create(tmp_path, run.system, run.settings), Judge.consider

    def die_late(judge, agents, system, updates):
        if updates == 60:
            raise KeyboardInterrupt
        return consider(judge, agents, system, updates)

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


def test_a_run_resumes_under_its_preset_after_that_was_retuned(isaacs, run, tmp_path):
    earlier = replace(TINY, updates=20, rounds=2, polish_share=0, discount=(0.9, 0.98))
    Run.create(tmp_path / "run", run.system, earlier)
    command = "train", "--resume", "--out", tmp_path / "run", "--quiet", "--preset"
    assert "opponent=adversary" in isaacs(*command, "sac", code=2)
    assert "actor_layers" in isaacs(*command, "paper", code=2)
    isaacs(*command, "isaacs")
    assert Run.open(tmp_path / "run").settings == earlier


@pytest.mark.parametrize("preset", ["default", "isaacs"])
def test_shares_that_nobody_gave_make_room_for_those_given(preset):
    chosen = choose_settings({}, {"controller_share": "0.95"}, preset)
    assert chosen.controller_share == 0.95 and chosen.staged_share == pytest.approx(1)
    assert choose_settings({"polish_share": 0.85}).polish_share == 0.85
    assert choose_settings({}) == Settings()
    with pytest.raises(ValueError, match="add up to"):
        choose_settings({}, {"controller_share": 0.6, "adversary_share": 0.6}, preset)
