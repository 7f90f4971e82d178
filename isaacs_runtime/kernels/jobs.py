"""The kernels' one entry point."""

from __future__ import annotations

import math

from ..layout import C
from .budget import open_budget
from .carry import carry
from .check import check_ways, start_plan
from .choice import can_last
from .clock import reset_clock
from .lanes import clear, copy, padded
from .lqr import solve_lqr
from .measurement import measure
from .memory import Filter, at, filter_at, kernel, local_doubles
from .plans import promised_forever, refuse, trial_plan
from .program import advance, run_dynamics
from .rollout import roll_out
from .scan_store import place_robot, store_scan
from .scene import index_scene, observe
from .sets import state_in_target, state_margin
from .switching import step
from .terminal import find_cycle
from .tube import grow_tube, replay_tube
from .ways import act


@kernel
def certify(f: Filter) -> None:
    """The check alone, for all time if that can be had. It changes nothing but the trial plan."""
    verdict, f.ample = measure(f), math.inf
    open_budget(f, math.inf)
    if verdict:
        start_plan(f, trial_plan(f), f.command, 0)
        refuse(f, trial_plan(f), verdict, 0)
        return
    f.endless = promised_forever(f) or can_last(f)
    if not check_ways(f, f.command) and f.endless:
        f.endless = 0
        check_ways(f, f.command)


@kernel
def reset(f: Filter) -> None:
    f.promised, f.blind, f.decision.certified_steps = 0, 0, 0
    f.scans.count, f.scans.started, f.starved = 0, 0, 0
    reset_clock(f)
    clear(f.pending, f.model.nz - f.model.nx)


@kernel
def step_one_of_many(host: Filter, row: int) -> None:
    """Step the filter of one row of the host's batch, and report its decision there."""
    batch, nx, nu = host.batch, host.model.nx, host.model.nu
    f, report = filter_at(batch.filters[row]), at(batch.results, row * (C.REPORT_CONTROL + nu))
    copy(f.state, at(batch.states, row * nx), nx)
    copy(f.command, at(batch.controls, row * nu), nu)
    copy(f.error, at(batch.errors, row * nx), nx)
    f.timestamp, f.window[0] = batch.timestamps[row], math.inf
    step(f)
    decision, refusal, out = f.decision, f.decision.refusal, at(report, C.REPORT_REFUSAL)
    report[C.REPORT_SOURCE], report[C.REPORT_STEPS] = decision.source, decision.certified_steps
    report[C.REPORT_FOREVER], report[C.REPORT_NOTICE] = decision.forever, decision.notice
    out[0], out[1], out[2], out[3] = refusal.verdict, refusal.step, refusal.hazard, refusal.index
    copy(at(report, C.REPORT_CONTROL), decision.control, nu)


@kernel
def run_row(f: Filter, job: int, row: int) -> None:
    m, batch, results = f.model, f.batch, f.batch.results
    x, u, d = (
        at(batch.states, row * m.nx),
        at(batch.controls, row * m.nu),
        at(batch.disturbances, row * m.nd),
    )
    after, width = local_doubles(), padded(m.dynamics.inputs)
    if job == C.JOB_ADVANCE:
        advance(f, x, u, d, at(results, row * m.nx))
    elif job == C.JOB_JACOBIANS:
        run_dynamics(f, x, u, d, after, at(results, row * m.nx * width), width)
    elif job == C.JOB_MARGIN:
        place_robot(f, x, m.state_error)
        f.scans.graded = 1
        results[row] = state_margin(f, x, f.clock.age, math.inf)
        f.scans.graded = 0
    elif job == C.JOB_IN_TARGET:
        results[row] = state_in_target(f, x)
    elif job == C.JOB_OBSERVE:
        observe(f, x, f.clock.age, at(results, row * (m.nx + m.ray_count)))
    elif job == C.JOB_ACT:
        act(f, m.policy_way, x, f.clock.age, at(results, row * m.nu))
    elif job == C.JOB_STEP_EACH:
        step_one_of_many(f, row)


@kernel
def run(f: Filter, job: int) -> None:
    """Do one job. A job that is not named here is done for each row of the batch."""
    f.window[0] = math.inf  # forget which obstacles were near
    if job == C.JOB_STEP:
        step(f)
    elif job == C.JOB_CERTIFY:
        certify(f)
    elif job == C.JOB_RESET:
        reset(f)
    elif job == C.JOB_SCENE:
        index_scene(f)
    elif job == C.JOB_SCAN:
        store_scan(f)
    elif job == C.JOB_CARRY:
        carry(f)
    elif job == C.JOB_ROLL_OUT:
        roll_out(f, trial_plan(f), f.model.steps + f.model.delay)
    elif job == C.JOB_LQR:
        solve_lqr(f, trial_plan(f))
    elif job == C.JOB_TUBE:
        grow_tube(f, trial_plan(f))
    elif job == C.JOB_UNTESTED_TUBE:
        replay_tube(f, trial_plan(f), trial_plan(f).rolled)
    elif job == C.JOB_CYCLE:
        find_cycle(f, trial_plan(f))
    else:
        for row in range(f.batch.count):
            run_row(f, job, row)
