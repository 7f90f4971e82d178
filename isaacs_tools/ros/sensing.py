"""From a LaserScan and an OccupancyGrid to what the filter takes. It needs no ROS."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from isaacs_runtime.validate import Array
from isaacs_runtime.world.scene import DistanceField

from .frames import Frames, Unusable, compose
from .history import History
from .mapping import read

MAX_SIDE = 8192


def sweep_time(scan: Any) -> float:
    """From the first beam to the last."""
    return abs(scan.time_increment) * max(len(scan.ranges) - 1, 0)


def scan_arguments(history: History, stamp: float, scan: Any, now: float) -> dict[str, Any]:
    """For `set_scan`. The lidar moves as it sweeps: its turn is taken out, and its travel is error."""
    settings, seconds = history.settings, sweep_time(scan)
    times = (stamp, stamp + seconds / 2, stamp + seconds) if seconds else (stamp,)
    estimates = [history.estimate(time) for time in times]
    mount, flipped = history.frames.mount_of(scan, history.odometry[-1][1])
    poses = np.array([compose(_pose(history, estimate.state), mount) for estimate in estimates])
    poses[:, 2] = np.unwrap(poses[:, 2])
    error = np.max([_pose(history, estimate.error) for estimate in estimates], axis=0)
    middle, turned = poses[len(poses) // 2], poses[-1, 2] - poses[0, 2]
    travel = np.hypot(*(poses - middle)[:, :2].T).max()
    uneven = abs(poses[0, 2] + turned / 2 - middle[2])

    ranges = np.array(scan.ranges, float)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    if not settings.scan_trusts_no_return:
        ranges[ranges >= scan.range_max] = math.nan
    kept = np.ones(len(ranges), bool)
    for start, end in settings.scan_ignore.reshape(-1, 2):
        kept &= (angles - start) % math.tau > (end - start) % math.tau
    progress = np.linspace(-0.5, 0.5, len(ranges)) * np.sign(scan.time_increment)
    angles = (-angles if flipped else angles) + turned * progress
    kept &= abs(angles - angles[:1]) <= math.tau
    return {
        "ranges": ranges[kept],
        "angles": angles[kept],
        "pose": middle,
        "min_range": scan.range_min,
        "max_range": min(scan.range_max, 1e4),
        "age": max(now - stamp, 0.0),
        "pose_error": (
            math.hypot(*error[:2]) + error[2] * math.hypot(*mount[:2]) + travel,
            error[2] + uneven,
        ),
    }


def _pose(history: History, state: Array) -> Array:
    footprint = history.guard.system.footprint
    assert footprint
    heading = 0.0 if footprint.heading is None else state[footprint.heading]
    return np.array([state[footprint.x], state[footprint.y], heading])


def field_of_grid(grid: Any, frames: Frames) -> DistanceField:
    """Only what the map calls free is free: unknown cells and all outside it are occupied."""
    from isaacs_runtime.world.readers.fields import field_of_cells

    info, paths = grid.info, ("position.x", "position.y", "orientation.yaw")
    if not 0 < min(info.width, info.height) <= max(info.width, info.height) <= MAX_SIDE:
        raise Unusable(f"the map has {info.width} by {info.height} cells; the limit is {MAX_SIDE}")
    if len(grid.data) != info.width * info.height:
        raise Unusable(f"the map has {len(grid.data)} cells, and not {info.width} by {info.height}")
    corner = np.array([read(info.origin, path) for path in paths])
    if not (np.isfinite(corner).all() and 0 < info.resolution < math.inf):
        raise Unusable("the map's origin or resolution is not valid")
    cells = np.asarray(grid.data, np.int8).reshape(info.height, info.width)
    free = (cells >= 0) & (cells < frames.settings.map_occupied_from)
    return field_of_cells(free, compose(frames.origin_of(grid, "the map"), corner), info.resolution)
