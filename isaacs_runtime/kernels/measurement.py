"""From the caller's state to the one that a check starts from."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import ROUNDING, bounded, clip, copy, least, most, wind
from .memory import Filter, at, kernel
from .plans import held_plan, promised_forever
from .scan_store import place_robot

MAX_ANGLE = 1e6


@kernel
def error_of(f: Filter, i: int) -> float:
    """The error of entry i of the measured z, with room for the rounding of a wound angle."""
    return f.error[i] + ROUNDING * (1 + abs(f.state[i])) if i < f.model.nx else 0.0


@kernel
def expected_range(f: Filter, i: int) -> tuple[float, float]:
    """The middle and the radius of what the stored plan lets a measurement of state i be.

    That is the tube's bounding box, and after its last step the terminal hull.
    """
    plan, terminal, room = held_plan(f), f.model.terminal, error_of(f, i)
    place = min(f.age, plan.steps) * f.model.nz + i
    low, high = plan.lower[place], plan.upper[place]
    if f.age > plan.steps and promised_forever(f):
        room += terminal.hull[i]
        if terminal.places[i] != C.PLACE_STILL:
            low = high = plan.anchor[i]
    return (low + high) / 2, room + (high - low) / 2 + ROUNDING * (abs(low) + abs(high))


@kernel
def unwind(f: Filter, i: int) -> float:
    """An angle, in the winding that its limits allow. NaN where it could be at either of them."""
    low, high = f.model.state_limits[2 * i], f.model.state_limits[2 * i + 1]
    if low < -math.pi and high > math.pi:
        return wind(f.state[i], 0.0)
    low, high, error = most(low, -math.pi), least(high, math.pi), error_of(f, i)
    value = wind(f.state[i], (low + high) / 2)
    other = value + (2 * math.pi if value < (low + high) / 2 else -2 * math.pi)
    if not low - error <= other <= high + error:
        return value
    middle, room = expected_range(f, i)
    fits, other_fits = abs(value - middle) <= room, abs(other - middle) <= room
    return math.nan if not f.promised or fits == other_fits else value if fits else other


@kernel
def align_quaternion(f: Filter, first: int) -> None:
    """Of its two signs, take the one that is nearer to the stored plan, or else to the equilibrium."""
    along = 1e-9 * f.measured[first]
    for i in range(first, first + 4):
        along += f.measured[i] * (expected_range(f, i)[0] if f.promised else f.model.equilibrium[i])
    for i in range(first, first + 4 if along < 0 else 0):
        f.measured[i] = -f.measured[i]


@kernel
def measure(f: Filter) -> int:
    """Put the state and the controls in flight into `measured`. A verdict says why it is of no use.

    The true state is within the model's limits, so moving a measurement to them adds no error. One that
    is further out than its error and a little noise can explain shows that the model does not hold.
    """
    m, verdict = f.model, C.VERDICT_UNCHECKED
    f.hazard, f.hazard_index = C.HAZARD_NONE, 0
    for i in range(m.nx):
        f.measured[i] = unwind(f, i) if m.axes[i] else f.state[i]
    for k in range(m.quaternion_count):
        align_quaternion(f, m.quaternions[k])
    usable = bounded(f.measured, m.nx) and bounded(f.error, m.nx)
    for i in range(m.nx):
        value = f.measured[i]
        usable &= f.error[i] >= 0 and (m.axes[i] == 0 or abs(f.state[i]) < MAX_ANGLE)
        f.measured[i] = clip(value, m.state_limits[2 * i], m.state_limits[2 * i + 1])
        if abs(value - f.measured[i]) > f.error[i] + m.leeway[i]:
            verdict, f.hazard_index = C.VERDICT_BEYOND_LIMITS, i
    copy(at(f.measured, m.nx), f.pending, m.nz - m.nx)
    place_robot(f, f.measured, f.error)
    return verdict if usable else C.VERDICT_BAD_STATE


@kernel
def offset_from(f: Filter, i: int, reference: float) -> float:
    """Entry i of the measured z less a reference, the short way round for an angle."""
    angle = i < f.model.nx and f.model.axes[i] != 0
    return (wind(f.measured[i], reference) if angle else f.measured[i]) - reference
