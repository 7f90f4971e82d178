"""Small robots, and drives that several tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from isaacs_runtime import Disc, SafetyFilter, Scene
from isaacs_runtime.layout import C
from isaacs_runtime.policy.network import Layer, Network
from isaacs_runtime.storage.bundle import Bundle
from isaacs_train.learning.policy_graph import policy_graph
from isaacs_train.modelling.model import declared

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
CRUISE = np.array([0.0, 0.1, 1.2, 0.0, 0.0])  # a race car with room around it
COAST = np.zeros(2)
SCENES = {  # for the shipped robots that come with none
    "rover": Scene(
        [Disc((x, y), 0.2) for x in np.arange(-6, 7, 1.3) for y in np.arange(-6, 7, 1.3)]
    )
}


def linear_filter(model, gains=0.0, bias=0.0, **options):
    """A filter for an untrained model, with the actor u = observation @ gains + bias."""
    system = declared(model)
    shape = system.observation_size, system.sizes[1]
    layer = Layer(np.zeros(shape) + gains, np.zeros(shape[1]) + bias, C.ACT_NONE, (0.0, 0.0))
    actor = policy_graph(Network(*shape, (layer,)))
    return SafetyFilter(Bundle(system, {"actor": actor}), **options)


def drive(guard, state, commands, rng, *, error=0.0, delay=0):
    """Yield each decision and the state after it, under full disturbances and errors."""
    system, in_flight = guard.system, [np.zeros(guard.system.sizes[1])] * delay
    push = system.disturbance_bound * rng.choice([-1, 1], system.sizes[2])
    for command in commands:
        decision = guard.step(state + error * rng.choice([-1, 1], len(state)), command)
        in_flight.append(decision.control)
        push = np.where(rng.random(len(push)) < 0.1, -push, push)
        state = system.step(state, in_flight.pop(0), push)
        yield decision, state
        if system.in_target(state):
            return


def run(*command, **options):
    """What a program prints. It has to succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def python(code, **options):
    return run(sys.executable, "-c", code, **options)
