"""The footprint's clearance in what a lidar saw, and what a later scan means for a stored plan.

A plan keeps the patch that was proved to be free for each of its periods. That proof stands whatever is
seen or forgotten later, so only a return within such a patch ends the plan.
"""

from __future__ import annotations

import math

from ..layout import C
from .lanes import copy, least
from .memory import Doubles, Filter, Plan, at, kernel, local_doubles
from .plans import held_plan, trial_plan
from .scan import (
    COSINE,
    LENGTH,
    RADIUS,
    SINE,
    WIDTH,
    X,
    Y,
    contradicted,
    return_gap,
    scans_are_stale,
    unseen_gap,
)
from .scan_store import robot_reach
from .sweep import pose_at, support

NEAR_RETURN = 0.02
GRADED = 0.25  # of the footprint's reach: how far into unseen space a state's margin keeps falling


@kernel
def sweep_patch(f: Filter, patch: Doubles) -> None:
    """A patch along the heading that holds the footprint throughout the region."""
    c, s = pose_at(f, 0)[C.POSE_COSINE], pose_at(f, 0)[C.POSE_SINE]
    back, front = support(f, c, s, math.inf), -support(f, -c, -s, math.inf)
    right, left = support(f, -s, c, math.inf), -support(f, s, -c, math.inf)
    u, v = (back + front) / 2, (right + left) / 2
    patch[X], patch[Y], patch[COSINE], patch[SINE] = c * u - s * v, s * u + c * v, c, s
    patch[LENGTH], patch[WIDTH] = (front - back) / 2, (left - right) / 2
    patch[RADIUS] = f.model.footprint[C.SHAPE_RADIUS]


@kernel
def patch_within(inner: Doubles, outer: Doubles) -> bool:
    """Up to a rounding that is far less than `look` allows for."""
    c, s, dx, dy = outer[COSINE], outer[SINE], inner[X] - outer[X], inner[Y] - outer[Y]
    along, across = (
        abs(c * inner[COSINE] + s * inner[SINE]),
        abs(c * inner[SINE] - s * inner[COSINE]),
    )
    length = abs(c * dx + s * dy) + along * inner[LENGTH] + across * inner[WIDTH]
    width = abs(c * dy - s * dx) + across * inner[LENGTH] + along * inner[WIDTH]
    return length <= outer[LENGTH] + 3e-8 and width <= outer[WIDTH] + 3e-8


@kernel
def forget_patches(f: Filter, plan: Plan) -> None:
    plan.scanned, plan.spare = f.scans.in_use, f.model.jitter
    for t in range(f.model.steps + 1 if plan.scanned and f.model.lidar.capacity else 0):
        plan.patches[t * C.PATCH_SIZE + LENGTH] = -1.0


@kernel
def charge_slip(f: Filter, seconds: float) -> None:
    """A patch is proved free for one jitter beyond its period. Steps that come late use that up."""
    plan = held_plan(f)
    if math.isfinite(seconds):
        plan.spare = least(plan.spare - seconds, f.model.jitter)


@kernel
def expire_patches(f: Filter) -> None:
    """Among things that move, a plan that has fallen behind its patches must be proved afresh."""
    plan = held_plan(f)
    if plan.scanned and f.model.lidar.obstacle_speed > 0 and plan.spare < 0:
        forget_patches(f, plan)
        f.scene_changed = 1


@kernel
def blame(f: Filter, margin: float, value: float, hazard: int) -> float:
    if value < margin:
        f.hazard, f.hazard_index = hazard, 0
    return least(margin, value)


@kernel
def patch_margin(f: Filter, patch: Doubles, time: float, margin: float) -> float:
    """The smaller of `margin` and the distance to the returns; negative if the patch leaves seen space.

    Where that value has to be `graded`, it is found as the clearance of a patch that is shrunk. Any other
    state is a rollout's, whose tube will be tested, so the returns alone will do.
    """
    margin = least(margin, f.model.sight)
    gap = return_gap(f, patch, time, margin)
    margin = blame(f, margin, gap, C.HAZARD_RETURN)
    decided = not f.scans.graded and (gap < 0 or f.region == C.REGION_STATE)
    if decided or unseen_gap(f, patch, time, 0.0) >= 0:
        return margin
    if not f.scans.graded:  # what is unseen begins just short of a return, which is the better name
        near = return_gap(f, patch, time, NEAR_RETURN) < NEAR_RETURN
        return blame(f, margin, -1.0, C.HAZARD_RETURN if near else C.HAZARD_UNSEEN)
    depth = GRADED * robot_reach(f)
    patch[RADIUS] -= depth
    gap = unseen_gap(f, patch, time, depth)
    return blame(f, margin, least(gap - depth, -1e-9) if gap >= 0 else -1 - depth, C.HAZARD_UNSEEN)


@kernel
def clear_in_scans(f: Filter, time: float, margin: float) -> float:
    """The smaller of `margin` and the clearance in the scans, over a region that ends at `time`.

    Where things move, no robot that goes on moving is safe for all time. A plan from before the first
    scan rests on the scene alone, until a return contradicts it.
    """
    m, patch, again = f.model, local_doubles(), f.thorough != 0
    plan, lasting = held_plan(f) if again else trial_plan(f), f.region == C.REGION_BOX
    if not f.scans.count:
        return margin if again else blame(f, margin, -math.inf, C.HAZARD_STALE)
    sweep_patch(f, patch)
    if again and not plan.scanned:
        return blame(f, margin, -math.inf, C.HAZARD_RETURN) if contradicted(f, patch) else margin
    proved = at(plan.patches, (m.steps if lasting else f.scans.period) * C.PATCH_SIZE)
    if again and patch_within(patch, proved):
        return margin
    if scans_are_stale(f):
        return blame(f, margin, -math.inf, C.HAZARD_STALE)
    if lasting and m.lidar.obstacle_speed:
        return blame(f, margin, -math.inf, C.HAZARD_UNSEEN)
    spare = 0.0 if f.region == C.REGION_STATE else m.jitter
    margin = patch_margin(f, patch, time - f.clock.age + spare, margin)
    if margin >= 0 and f.region != C.REGION_STATE:
        copy(proved, patch, C.PATCH_SIZE)
    return margin


@kernel
def plan_is_contradicted(f: Filter) -> bool:
    """Whether a fresh scan has a return where the stored plan has yet to go."""
    m, plan = f.model, held_plan(f)
    if not plan.scanned:
        return False
    for t in range(f.age, plan.steps):
        if contradicted(f, at(plan.patches, t * C.PATCH_SIZE)):
            return True
    hovers = plan.ending == C.ENDING_TERMINAL and not m.terminal.parked
    return hovers and contradicted(f, at(plan.patches, m.steps * C.PATCH_SIZE))
