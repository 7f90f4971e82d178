"""One isaacs_filter in memory, bound to a back end."""

from __future__ import annotations

import copy
import ctypes
import functools
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import validate
from ..layout import MEMBERS, SCALARS, STRUCTS, C
from ..model.bodies import check_meets
from ..model.description import Description
from ..options import Options
from ..policy.network import Network
from ..validate import Array
from ..world.scan import Scan
from ..world.scene import DistanceField, Scene, checked_obstacles
from ..world.shapes import Obstacle, row_of
from . import backends, building, image

_ALIGNMENT = 64
_OWN = "lanes", "batch", "model.actor", "model.field", "neurons", "active"  # never in a snapshot


class Engine:
    """`memory` is the struct, and `arrays` owns what it points to, by paths such as "model.walls"."""

    def __init__(self, system: Description, options: Options, actor: Network | None = None) -> None:
        self.system, self.actor = system, actor
        self.lock = threading.Lock()
        self.memory = STRUCTS["isaacs_filter"]()
        self.arrays: dict[str, NDArray[Any]] = {}
        model = image.model_tables(system, options, actor)
        self.store({"model": model, **image.buffers(model)})
        self.backend, self.memory.lanes, self._kernels = backends.choose(options.backend)
        self.specialised = False
        self._attach()
        self.set_obstacles(system.scene.obstacles)
        self.run(C.JOB_RESET)

    def specialise(self) -> None:
        """Run on C kernels that are compiled for this model, where they can be had.

        From then on the members in `building.FIXED` must stay as they are.
        """
        memory = self.memory
        if kernels := building.kernels_for(memory.model, self.arrays, memory.lanes):
            self._kernels, self.specialised = kernels, True
            self._attach()

    def twin(self) -> Engine:
        """An engine in the same state, which shares the model's arrays and has its own workspace."""
        other = copy.copy(self)
        other.lock, other.arrays = threading.Lock(), dict(self.arrays)
        with self.lock:
            other.memory = type(self.memory).from_buffer_copy(self.memory)
            for path, array in self.arrays.items():
                if not path.startswith("model."):
                    *owners, name = path.split(".")
                    other.arrays[path] = own = _aligned(array, array.dtype)
                    setattr(functools.reduce(getattr, owners, other.memory), name, own.ctypes.data)
        other._attach()
        return other

    def _attach(self) -> None:
        self.address = ctypes.addressof(self.memory)
        self.run = functools.partial(self._kernels, self.address)

    def store(self, contents: dict[str, Any], struct: Any = None, path: str = "") -> None:
        """Set members from nested dictionaries."""
        struct = struct or self.memory
        members = {member.name: member for member in MEMBERS[type(struct).__name__]}
        for name, value in contents.items():
            if isinstance(value, dict):
                self.store(value, getattr(struct, name), f"{path}{name}.")
            elif members[name].pointer:
                dtype = np.dtype(SCALARS[members[name].kind])
                shared = path == "model.field."  # large, and never written
                array = np.require(value, dtype, ["C", "A"]) if shared else _aligned(value, dtype)
                self.arrays[path + name] = array
                setattr(struct, name, array.ctypes.data)
            else:
                setattr(struct, name, value)

    def snapshot(self, struct: Any = None, path: str = "") -> dict[str, Any]:
        """A copy of all that `store` needs to make another engine for this system just like this one."""
        struct, contents = struct or self.memory, {}
        for name, kind, pointer, _ in MEMBERS[type(struct).__name__]:
            key, value = path + name, getattr(struct, name)
            if key in _OWN or (pointer and key not in self.arrays):
                continue
            if kind in STRUCTS:
                value = self.snapshot(value, f"{key}.")
            contents[name] = self.arrays[key].copy() if pointer else value
        return contents

    def set_obstacles(self, obstacles: Iterable[Obstacle]) -> None:
        shapes = checked_obstacles(obstacles, self.memory.model.obstacle_capacity)
        system = self.system
        check_meets(system.name, system.footprint is not None, system.bodies, Scene(shapes))
        rows = np.reshape([row_of(shape) for shape in shapes], (-1, C.SHAPE_SIZE))
        self.arrays["obstacles"][: len(rows)] = rows
        self.memory.obstacle_count = len(rows)
        self.run(C.JOB_SCENE)
        if not self.memory.scene_valid:
            raise ValueError("an obstacle was changed after it was made, and is not valid")

    def set_field(self, field: DistanceField) -> None:
        """Replace the map. The stored plan is proved again on it."""
        with self.lock:
            self.store({"model": {"field": field.tables()}, "scene_changed": 1, "map_changed": 1})

    def set_scan(self, scan: Scan) -> bool:
        """False where the kernel finds that it is not valid, as when its angles are out of order."""
        beams = self.memory.beams
        beams.count = len(scan.ranges)
        beams.ranges, beams.angles = scan.ranges.ctypes.data, scan.angles.ctypes.data
        beams.x, beams.y, beams.yaw = scan.pose
        beams.min_range, beams.max_range, beams.age = scan.min_range, scan.max_range, scan.age
        beams.shift, beams.turn = scan.pose_error or (-1.0, -1.0)
        self.run(C.JOB_SCAN)
        return bool(self.memory.scans.accepted)

    def enclose_period(self, low: Array, high: Array, control: Array) -> tuple[Array, Array, Array]:
        """From a box of states: bounds on the next sample, and (nx, 2) on the path less its chord.

        They are NaN where there are none.
        """
        arrays, nx = self.arrays, len(low)
        with self.lock:
            arrays["state"][:], arrays["error"][:] = (low + high) / 2, (high - low) / 2
            arrays["command"][:] = control
            self.run(C.JOB_CARRY)
            found = (
                0.0
                if getattr(self.memory, "first" if self.memory.held else "second").steps
                else np.nan
            )
            lower, upper = arrays["boxes"][:, 1, :nx] + found
            return lower, upper, arrays["sag"] + found

    def trial(self) -> tuple[Any, dict[str, Array]]:
        """The plan that is not stored, where the last check left its result: its struct and arrays."""
        return self._plan("first" if self.memory.held else "second")

    def held(self) -> tuple[Any, dict[str, Array]]:
        return self._plan("second" if self.memory.held else "first")

    def _plan(self, name: str) -> tuple[Any, dict[str, Array]]:
        members = (member.name for member in MEMBERS["isaacs_plan"] if member.pointer)
        return getattr(self.memory, name), {key: self.arrays[f"{name}.{key}"] for key in members}

    def batch(self, job: int, shape: tuple[int, ...], *inputs: ArrayLike | None) -> Array:
        """Do a job for each state, control and disturbance, broadcast together. None is zero."""
        names, rows = ("state", "control", "disturbance"), []
        for name, size, value in zip(names, self.system.sizes, inputs, strict=False):
            rows.append(
                np.zeros(size)
                if value is None and name == "disturbance"
                else validate.numbers(name, value)
            )
            if rows[-1].shape[-1:] != (size,):
                raise ValueError(f"{name} must have shape (..., {size}), got {rows[-1].shape}")
        lead = rows[0].shape[:-1]
        if any(row.shape[:-1] != lead for row in rows):
            lead = np.broadcast_shapes(*(row.shape[:-1] for row in rows))
            rows = [np.broadcast_to(row, lead + row.shape[-1:]) for row in rows]
        rows = [np.ascontiguousarray(row) for row in rows]
        results = np.empty(lead + shape)
        with self.lock:
            batch = self.memory.batch
            batch.count, batch.results = rows[0].size // rows[0].shape[-1], results.ctypes.data
            for name, row in zip(names, rows, strict=False):
                setattr(batch, f"{name}s", row.ctypes.data)
            self.run(job)
        return results[()]


def _aligned(value: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line."""
    size = value.size * dtype.itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    array = raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(value.shape)
    array[...] = value
    return array
