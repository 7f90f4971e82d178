"""Room to leave: a robot that can back away does not park where no new plan could be proved.

A robot that is driven at a wall would stop where the proof has nothing to spare. The next measurement
may then be a little worse, and no command would certify, not even one that leads away. This is no part
of the proof.
"""

from __future__ import annotations

from ..layout import C
from .collision import clearance
from .lanes import clip, least, most
from .memory import Doubles, Filter, Plan, kernel, local_doubles
from .scan import unseen_gap
from .scan_clearance import sweep_patch
from .scan_store import robot_reach

LEAVING = 3  # periods that the shortest move takes, beside the delay
GRAZING = (
    0.03  # the slope at which a robot may close in on what it passes, while it has half its room
)


@kernel
def room_at(f: Filter, x: Doubles, enough: float) -> float:
    patch, time = local_doubles(), (f.model.delay + LEAVING) * f.model.period
    f.region = C.REGION_STATE
    room = clearance(f, x, x, f.clock.age + time, enough)
    if room <= 0 or not f.scans.count:
        return most(room, 0.0)
    sweep_patch(f, patch)
    return most(unseen_gap(f, patch, time, room), 0.0)


@kernel
def furthest_end(f: Filter, plan: Plan, end: Doubles) -> None:
    """Where the robot stops if it brakes badly: on from the nominal, up to the tube's edge."""
    m = f.model
    for i in range(m.nx):
        nominal, place = plan.states[plan.steps * m.nx + i], plan.steps * m.nz + i
        beyond = nominal + (nominal - plan.states[i]) / 2
        low, high = plan.lower[place] + f.error[i], plan.upper[place] - f.error[i]
        end[i] = clip(beyond, least(low, nominal), most(high, nominal))


@kernel
def keeps_distance(f: Filter, start: Doubles, end: Doubles, after: float, wanted: float) -> bool:
    """Whether a move within the room leads away, or goes along.

    A short move does not change the distance to a return that is beside the robot, even where a wall
    closes in. So the same move is tried again, stretched to half the robot's reach.
    """
    m, now, reach = f.model, room_at(f, start, wanted), robot_reach(f)
    if after > now + 1e-6:
        return True
    travel = abs(end[m.pose_x] - start[m.pose_x]) + abs(end[m.pose_y] - start[m.pose_y])
    if m.pose_heading >= 0:
        travel += m.reach * abs(end[m.pose_heading] - start[m.pose_heading])
    stretch = clip(reach / 2 / (travel + 1e-100), 1.0, 1e6)
    for i in range(m.nx):
        end[i] = start[i] + stretch * (end[i] - start[i])
    return least(after, room_at(f, end, wanted)) >= now * (1 - GRAZING * reach / wanted)


@kernel
def leaves_room(f: Filter, plan: Plan) -> bool:
    """Whether a plan ends with the room, or with as much as the robot has now. A stop always may."""
    m, end, stops = f.model, local_doubles(), True
    for j in range(m.nu):
        stops &= plan.controls[m.delay * m.nu + j] == m.rest[j]
    if stops or not (m.parking_room and m.terminal.parked and plan.ending and f.promised):
        return True
    wanted = m.parking_room + (m.map_room + m.field.resolution if m.field.rows else 0.0)
    furthest_end(f, plan, end)
    after = room_at(f, end, wanted)
    return after >= wanted or keeps_distance(f, plan.states, end, after, wanted)
