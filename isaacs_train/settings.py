"""Every knob of the trainer. Baselines and the paper's set-up are presets of the same settings."""

from __future__ import annotations

import dataclasses
import difflib
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
STAGE_SHARES = "controller_share", "adversary_share", "polish_share"
OPPONENTS = ("adversary", "random", "none")
RETIRED = "has no effect: polish follows the tube's own margin, with checked_plans"


def _setting(default: T, meaning: str, low: float = 0, high: float = math.inf) -> T:
    return field(default=default, metadata={"meaning": meaning, "low": low, "high": high})


@dataclass(frozen=True)
class Settings:
    """How to train.

    Margins are in units of the median margin of the start states, so that one set of defaults
    serves robots of any size. A pair holds a value at the first update and one at the last.
    """

    updates: int = _setting(7000, "gradient steps in all: the budget", low=10)
    seed: int = _setting(0, "seeds the networks, the episodes and the tournaments", high=2**32 - 1)
    opponent: str = _setting("adversary", "adversary (ISAACS), random (SAC-DR) or none (SAC)")
    disturbance_scale: float = _setting(1.5, "training bound, in multiples of the model's bound")
    controller_share: float = _setting(0.1, "share of the updates with no disturbance", high=1)
    adversary_share: float = _setting(0.05, "share against the fixed controller", high=1)
    polish_share: float = _setting(0.28, "share that differentiates rollouts; 0 is off", high=1)
    review_share: float = _setting(
        0.45, "further updates that fit the critic to the result; 0 is off"
    )

    actor_layers: tuple[int, ...] = _setting((64, 64, 64), "widths of the controller", low=1)
    adversary_layers: tuple[int, ...] = _setting((64, 64), "widths of the adversary", low=1)
    critic_layers: tuple[int, ...] = _setting((128, 128), "widths of each critic", low=1)
    critics: int = _setting(1, "critics, of which the lowest value counts", low=1)
    octaves: tuple[int, ...] = _setting(
        (), "Fourier octaves per state; empty derives them", high=12
    )
    control_share: float = _setting(1.0, "share of the control range in use", low=0.01, high=1)

    parallel_episodes: int = _setting(512, "episodes that run side by side", low=1)
    episode_steps: int = _setting(30, "longest training episode", low=1)
    updates_per_step: int = _setting(8, "updates after each step of all episodes", low=1)
    replay_size: int = _setting(200_000, "transitions kept", low=1)
    batch_size: int = _setting(256, "transitions per update", low=1)
    update_ratio: int = _setting(2, "tau: updates per controller update in joint play", low=1)
    learning_rate: tuple[float, float] = _setting((2e-3, 2e-4), "Adam's step", low=1e-12)
    discount: tuple[float, float] = _setting((0.95, 0.999), "gamma", high=1 - 1e-9)
    entropy: tuple[float, float] = _setting((0.03, 0.003), "both entropy weights", low=1e-12)
    target_rate: float = _setting(0.02, "how fast the target critics follow", high=1)
    failure_penalty: float = _setting(0.7, "taken off a failure's margin; 0 ends episodes there")

    rounds: int = _setting(10, "rounds, each ending in a tournament and a checkpoint", low=1)
    averaged_share: float = _setting(
        0.7, "of a round, over which the controller is averaged", high=1
    )
    leaderboard_size: int = _setting(5, "policies kept per player; 0 is off")
    match_episodes: int = _setting(100, "episodes per pair of policies", low=1)
    match_steps: int = _setting(60, "longest episode of a match", low=1)

    judged_starts: int = _setting(400, "starts from which checkpoints are compared", low=1)
    certified_weight: float = _setting(1.0, "worth of certified share there, beside safe rate")

    polish_rollouts: int = _setting(160, "rollouts per polishing step", low=2)
    polish_steps: int = _setting(0, "length of each; 0 derives it")
    checked_plans: int = _setting(32, "most plans checked per polishing step; 0 is off")
    polish_rate: tuple[float, float] = _setting((1e-3, 2e-5), "Adam's step there", low=1e-12)
    calm_share: float = _setting(0.5, "share of those rollouts with no disturbance", high=1)
    clearance: float = _setting(0.4, "margin that undisturbed rollouts should keep")
    clearance_steps: float = _setting(4.0, "steps over which that margin builds up", low=1e-3)
    softness: float = _setting(0.1, "margin over which a near miss stops counting", low=1e-6)
    limit_weight: float = _setting(0.4, "cost of a limited state's distance from `preferred`")
    preferred: tuple[float, ...] = _setting(
        (), "a value per state; empty is mid-limits", low=-math.inf
    )
    settle_weight: float = _setting(0.2, "cost of staying away from the terminal set")
    effort_weight: float = _setting(0.15, "cost of control")
    tuning_generations: int = _setting(3, "of the last search for trackings; 0 tunes none")

    drift: tuple[float, ...] = _setting((), RETIRED)
    refining_steps: int = _setting(0, RETIRED)

    def __post_init__(self) -> None:
        for spec in dataclasses.fields(self):
            object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        if self.opponent not in OPPONENTS:
            raise ValueError(f"opponent is {self.opponent!r}; choose from {', '.join(OPPONENTS)}")
        if (shares := self.staged_share) > 1 + 1e-9:
            raise ValueError(
                f"controller_share, adversary_share and polish_share add up to {shares:g}; "
                "lower them to a sum of at most 1"
            )

    @property
    def staged_share(self) -> float:
        """Of the updates, those outside joint play."""
        return float(sum(getattr(self, name) for name in STAGE_SHARES))

    def changed(self, changes: Mapping[str, Any]) -> Settings:
        """A copy with some settings replaced. Values may be text, as from a command line."""
        names = [spec.name for spec in dataclasses.fields(self)]
        for name in changes:
            if name not in names:
                close = difflib.get_close_matches(name, names, n=1)
                mend = f"did you mean {close[0]}?" if close else f"choose from {', '.join(names)}"
                raise ValueError(f"there is no training setting {name!r}; {mend}")
        return dataclasses.replace(self, **changes)

    def describe(self) -> str:
        """One line per setting: its name, its value and what it means."""
        lines = []
        for spec in dataclasses.fields(self):
            value = getattr(self, spec.name)
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            lines.append(f"{spec.name + '=' + text:32} {spec.metadata['meaning']}")
        return "\n".join(lines)


def _checked(spec: dataclasses.Field[Any], value: Any) -> Any:
    """The value as its field's type, or an error that says what the field takes."""
    kind, low, high = str(spec.type), spec.metadata["low"], spec.metadata["high"]
    if kind == "str":
        return value
    whole, many, pair = "int" in kind, kind.startswith("tuple"), kind == "tuple[float, float]"
    items: Any = value.replace(",", " ").split() if isinstance(value, str) else value
    try:
        numbers = [float(item) for item in (items if hasattr(items, "__iter__") else [items])]
    except (TypeError, ValueError):
        numbers = [math.nan]
    fits = all(math.isfinite(x) and low <= x <= high and not (whole and x % 1) for x in numbers)
    if not fits or len(numbers) != (2 if pair else len(numbers) if many else 1):
        what = ("two " if pair else "" if many else "a ") + "whole " * whole + "number" + "s" * many
        span = f" of at least {low:g}" if high == math.inf else f" from {low:g} to {high:.10g}"
        raise ValueError(f"{spec.name} is {value!r}; give {what}{span * math.isfinite(low)}")
    typed = tuple(int(x) if whole else x for x in numbers)
    return typed if many else typed[0]


_PLAIN = {"polish_share": 0, "review_share": 0, "certified_weight": 0, "tuning_generations": 0}
# The schedules stop early. On the race car, a game that goes on to a discount of 0.999, with little
# entropy and a low rate, loses routes that the controller had already learned.
_SHORT = {
    **_PLAIN,
    "updates": 14_000,
    "rounds": 7,
    "controller_share": 0.2,
    "adversary_share": 0.1,
    "learning_rate": (2e-3, 7e-4),
    "discount": (0.95, 0.992),
    "entropy": (0.03, 0.01),
}
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "isaacs": _SHORT,
    "sac": {**_SHORT, "opponent": "none"},
    "sac-dr": {**_SHORT, "opponent": "random"},
    "paper": {
        **_PLAIN,
        "updates": 400_000,
        "actor_layers": (256, 256, 256),
        "adversary_layers": (256, 256, 256),
        "critic_layers": (128, 128, 128),
        "critics": 2,
        "control_share": 0.9,
        "parallel_episodes": 40,
        "episode_steps": 200,
        "updates_per_step": 4,
        "replay_size": 1_000_000,
        "batch_size": 128,
        "update_ratio": 5,
        "learning_rate": (3e-4, 1e-4),
        "discount": (0.9, 0.999),
        "target_rate": 0.01,
        "failure_penalty": 0,
        "rounds": 100,
        "averaged_share": 0,
        "leaderboard_size": 10,
        "match_steps": 200,
    },
}


def preset_changes(preset: str) -> dict[str, Any]:
    if preset not in PRESETS:
        raise ValueError(f"preset is {preset!r}; choose from {', '.join(PRESETS)}")
    return PRESETS[preset]


def preset_marks(preset: str) -> dict[str, Any]:
    """What tells a preset's runs from the others', in any release: its other values may be retuned."""
    marks = "opponent", "polish_share", "actor_layers"
    return {name: value for name, value in preset_changes(preset).items() if name in marks}


def choose_settings(
    of_model: Mapping[str, Any], of_user: Mapping[str, Any] | None = None, preset: str = "default"
) -> Settings:
    """The defaults, overridden by the model's settings, then the preset's, then the user's.

    Where the stages' shares would pass 1, those that neither the model nor the user gave make room.
    """
    of_preset = preset_changes(preset)
    given = {name: x for name, x in of_model.items() if name not in of_preset} | dict(of_user or {})
    usual = Settings().changed(of_preset)
    others = {name: getattr(usual, name) for name in STAGE_SHARES if name not in given}
    settings = usual.changed(given | dict.fromkeys(others, 0))
    room, wanted = max(1 - settings.staged_share, 0), sum(others.values())
    scale = room / wanted if wanted > room else 1
    settings = settings.changed({name: scale * share for name, share in others.items()})
    for spec in dataclasses.fields(settings):
        if spec.metadata["meaning"] == RETIRED and getattr(settings, spec.name) != spec.default:
            warnings.warn(f"the setting {spec.name} {RETIRED}", stacklevel=2)
    return settings
