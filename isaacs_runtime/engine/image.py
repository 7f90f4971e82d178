"""The contents of an isaacs_filter (csrc/types.h) for a system: its constants and its buffers."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..layout import C, padded
from ..model.bodies import meeting_shapes
from ..model.description import Description
from ..model.tracking import Tracking
from ..options import Options
from ..policy.network import Network
from ..validate import Array
from ..world.scan import Lidar
from ..world.shapes import row_of
from .ways import way_tables

BLEND_CHECKS, SMOOTH_CHECKS = 5, 7
EASING = 0.25  # the share of its spare margin that a smoothed step may use up
STANDOFF = 0.02  # the margin that smoothing tends to
PARKING_ROOM = 0.01  # what a parked robot keeps clear, beside the errors of its pose
LEEWAY = 0.01  # of a state's range: so far past a limit, a measurement is noise
FINAL_WEIGHT = 4.0  # the cost at the end of a rollout, in steps of Q
JITTER = 0.25  # of a period
MAX_COLUMNS = 8192  # choose_columns keeps a column's index in 13 bits
PAPER_INFLATION = 1.05


def model_tables(system: Description, options: Options, actor: Network | None) -> dict[str, Any]:
    nx, nu, nd = system.sizes
    nz, steps = nx + options.delay_steps * nu, options.horizon + 1
    paper, tracking, scene = options.tube == "paper", system.tracking, system.scene
    rays = system.sensor.angles if system.sensor else np.zeros(0)
    return {
        "nx": nx,
        "nu": nu,
        "nd": nd,
        "nz": nz,
        "delay": options.delay_steps,
        "steps": steps,
        "columns": min(padded(tracking.order * (nz + nu + nd), C.BLOCK), MAX_COLUMNS),
        "omit": C.OMIT_REMAINDER | C.OMIT_CLIPS if paper else 0,
        "between_samples": options.between_samples,
        **_smoothing(options),
        **way_tables(system, actor is not None),
        "wall_count": len(scene.walls),
        "ray_count": len(rays),
        "obstacle_capacity": options.max_obstacles,
        "budget": options.max_checks or np.inf,
        "period": system.period,
        "jitter": JITTER * system.period,
        "ray_range": system.sensor.range if system.sensor else 0.0,
        **_footprint(system),
        **{name: program.tables() for name, program in system.programs.items()},
        "bodies": system.bodies.tables(system.programs["placing"]) if system.bodies else {},
        "actor": actor.tables() if actor else {},
        "field": scene.field.tables() if scene.field else {},
        "lidar": Lidar.of(options.lidar).tables(_is_scanned(system)),
        **_parking(system, options),
        "axes": np.array([_axis_kind(system, i) for i in range(nx)]),
        "quaternion_count": len(system.quaternions),
        "quaternions": np.array(system.quaternions),
        "drives": np.array(system.drives),
        "control_limits": np.stack([system.control_low, system.control_high], 1),
        "state_limits": np.stack([system.state_low, system.state_high], 1),
        **tracking_tables(system, options),
        **_trapping(system),
        "leeway": LEEWAY * _spans(system),
        "stillness": _stillness(system),
        "disturbance": options.disturbance_bound * (PAPER_INFLATION if paper else 1),
        "state_error": options.state_error,
        "walls": np.array([[*wall.normal, wall.normal @ wall.point] for wall in scene.walls]),
        "rays": np.stack([np.cos(rays), np.sin(rays)], 1),
    }


def tracking_tables(
    system: Description, options: Options, tracking: Tracking | None = None
) -> dict[str, Any]:
    tracking, spans = tracking or system.tracking, system.state_high - system.state_low
    return {
        "headroom": _headroom(system, tracking, options),
        "ramp": 1 - np.exp(-np.arange(options.horizon + 1) / tracking.ramp_steps),
        "state_weights": tracking.state_weights,
        "limit_weights": tracking.limit_weights * (np.isfinite(spans) & (spans > 0)),
        "final_weights": FINAL_WEIGHT * tracking.state_weights,
        "control_weights": tracking.control_weights,
    }


def buffers(model: dict[str, Any]) -> dict[str, Any]:
    """The workspace, zeroed."""
    nx, nu, nd, nz = (model[size] for size in ("nx", "nu", "nd", "nz"))
    steps, delay, columns = model["steps"], model["delay"], model["columns"]
    programs = (
        model[name] for name in ("dynamics", "constraints", "target", "fallback", "placing")
    )
    values = max(program["inputs"] + program["length"] for program in programs)
    capacity, widest = model["obstacle_capacity"], model["actor"].get("widest", 0)
    width = padded(nx + nu, C.QUAD)
    scans = model["lidar"].get("capacity", 0)
    plan = {
        "states": (steps + delay + 1, nx),
        "controls": (steps + delay, nu),
        "gains": (steps, nu, nz),
        "errors": (steps, nx),
        "lower": (steps + 1, nz),
        "upper": (steps + 1, nz),
        "anchor": nz + nu,
        "patches": (steps + 1 if scans else 1, C.PATCH_SIZE),
    }
    return _zeros(
        {
            "state": nx,
            "command": nu,
            "error": nx,
            "obstacles": (capacity, C.SHAPE_SIZE),
            "decision": {"control": nu},
            "first": plan,
            "second": plan,
            "scans": {
                "order": scans,
                "views": (scans, C.VIEW_SIZE),
                "tables": (scans, 2, C.TABLE),
                "body": C.VIEW_SIZE,
            },
            "kept": {"vacant": nu + nd, "rows": (4, nz), "generators": (nz, columns)},
            "pending": (delay, nu),
            "bounds": (capacity, 4),
            "near": capacity,
            "window": 4,
            "sweep": {"poses": (2, C.POSE_FIELDS), "corners": (2, C.MAX_VERTICES, 2)},
            "meeting": meeting_shapes(model),
            "owed": (steps, nx),
            "measured": nz,
            "calm": nd,
            "values": max(values, nx + model["ray_count"]),
            "forms": (values, C.FORM_FIELDS),
            "slopes": (values, padded(nx + nu + nd, C.QUAD)),
            "jacobians": (steps + delay, nx, width),
            "jacobian": (nx, width),
            "riccati": (3 * nx + nu, width),
            "centre": nz + nu,
            "radius": nz + nu,
            "generators": (nz + nu, columns),
            "last_centre": nz + nu,
            "last_radius": nz + nu,
            "last_generators": (nz + nu, columns),
            "ranges": (model["rates"]["inputs"] + model["rates"]["length"], C.RANGE_FIELDS),
            "sag": (nx, 2),
            "span": (2, nx),
            "boxes": (2, 2, nz),
            "gram": (nz, nz + 1),
            "spare": (2, columns),
            "vacant": columns,
            "keys": columns,
            "neurons": (2, widest),
            "active": widest,
        }
    )


def _zeros(shapes: dict[str, Any]) -> dict[str, Any]:
    return {name: _zeros(s) if isinstance(s, dict) else np.zeros(s) for name, s in shapes.items()}


def _trapping(system: Description) -> dict[str, Any]:
    rates = system.programs["rates"]
    rated = [rates.reads(i) for i in range(system.sizes[0])]
    needed = rates.needs(itertools.compress(rates.results, rated))
    return {"rated": np.array(rated), "trapping": np.array(needed)}


def _smoothing(options: Options) -> dict[str, Any]:
    if not options.smooth:
        return {"blend_checks": BLEND_CHECKS if options.blend else 0}
    return {"blend_checks": SMOOTH_CHECKS, "easing": EASING, "standoff": STANDOFF}


def _parking(system: Description, options: Options) -> dict[str, Any]:
    """A new tube is as wide as the error, and that error may have changed. Against a scan it cancels."""
    body, error = system.footprint, options.state_error
    limits = zip(system.control_low, system.stop, system.control_high, strict=False)
    if not body or not all(stop is None or low < stop < high for low, stop, high in limits):
        return {}
    turn = 0.0 if body.heading is None else error[body.heading]
    shift = np.hypot(error[body.x], error[body.y]) + turn * np.hypot(*body.shape.vertices.T).max()
    return {"parking_room": PARKING_ROOM + 2 * shift, "map_room": shift}


def _is_scanned(system: Description) -> bool:
    """Only a footprint is tested against scans, so no body may stand out of it."""
    return system.footprint is not None and not (system.bodies and system.bodies.planar)


def _spans(system: Description) -> Array:
    spans = system.state_high - system.state_low
    return np.where(np.isfinite(spans), spans, system.start_high - system.start_low)


def _stillness(system: Description) -> Array:
    """A robot with a footprint is at rest while that hardly moves, and any other while its state does."""
    if not (body := system.footprint):
        return 1e-3 * _spans(system)
    size = np.hypot(*body.shape.vertices.T).max() + body.shape.radius
    stillness = np.full(system.sizes[0], np.inf)
    stillness[[body.x, body.y]] = 0.01 * size
    if body.heading is not None:
        stillness[body.heading] = 0.01
    return stillness


def _footprint(system: Description) -> dict[str, Any]:
    if not (footprint := system.footprint):
        return {"pose_x": -1, "pose_y": -1, "pose_heading": -1}
    reach = float(np.hypot(*footprint.shape.vertices.T).max())
    return {
        "pose_x": footprint.x,
        "pose_y": footprint.y,
        "pose_heading": -1 if footprint.heading is None else footprint.heading,
        "reach": reach,
        "sight": max(1.0, 4 * (reach + footprint.shape.radius)),
        "footprint": row_of(footprint.shape),
    }


def _axis_kind(system: Description, axis: int) -> int:
    if axis not in system.angles:
        return C.AXIS_PLAIN
    sets = (
        system.programs[name].shifts(axis, whole_turns=True)
        for name in ("constraints", "target", "placing")
    )
    periodic = all(shifts is not None and not any(shifts) for shifts in sets)
    return (
        C.AXIS_ANGLE if periodic and system.is_invariant(axis, whole_turns=True) else C.AXIS_SEAMED
    )


def _headroom(system: Description, tracking: Tracking, options: Options) -> Array:
    """The tuned headroom, scaled for the tube that these options lead to."""
    scale = options.bound_scale(system) / tracking.bound_scale
    spans = np.r_[system.state_high - system.state_low, system.control_high - system.control_low]
    return np.minimum(tracking.headroom * np.sqrt(scale), 0.45 * spans)
