"""The arm in MuJoCo, with its own contacts, a joint servo and a payload that the servo does not know."""

from __future__ import annotations

import mujoco
import numpy as np

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.solids import Solid

SUBSTEPS = 5
PAYLOAD = 1.0  # kilograms, between the fingers
BANDWIDTH = 250.0  # rad/s, of each joint's PD loop
INERTIA = np.array([2.5, 2.5, 1.0, 1.0, 0.35, 0.35, 0.3])  # kg m^2, that the loops are tuned for
ACCELERATION = np.array([15, 15, 15, 15, 20, 20, 20])
_LINKS = """
<geom name="base" size="0.08" fromto="0 0 0 0 0 0.25" contype="0" conaffinity="2"/>
<body pos="0 0 0.33"><joint axis="0 0 1"/><joint axis="0 1 0"/>
 <geom name="upper" size="0.065" fromto="0 0 0 0 0 0.38" mass="6"/>
 <body pos="0 0 0.38"><joint axis="0 0 1"/><joint axis="0 1 0"/>
  <geom name="fore" size="0.055" fromto="0 0 0 0 0 0.36" mass="4" contype="3"/>
  <body name="hand" pos="0 0 0.36"><joint axis="0 0 1"/><joint axis="0 1 0"/><joint axis="0 0 1"/>
   <geom size="0.045" fromto="0 0 0 0 0 0.1" mass="1.2" contype="3"/>
   <geom name="palm" size="0.03" fromto="0 -0.06 0.14 0 0.06 0.14" mass="0.5" contype="3"/>
   <geom name="fingers" size="0.02" fromto="0 0 0.14 0 0 0.21" mass="0.1" contype="3"/>
   <geom type="sphere" size="0.01" pos="0 0 0.2" mass="{payload}" contype="0" conaffinity="0"/>
   <site name="tip" pos="0 0 0.21"/>
</body></body></body>"""


class Arm:
    """The servo ramps a reference towards each commanded velocity, and tracks it by PD and feedforward."""

    def __init__(self, system: System) -> None:
        self.model, self.known = _model(system, PAYLOAD), _model(system, 1e-6)
        self.known.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        self.data, self.ideal = mujoco.MjData(self.model), mujoco.MjData(self.known)
        self.period, self.contacts = system.period, 0
        self.drift = np.zeros(7)  # the most that a joint's mean velocity has left the ramp's
        self.lag = np.zeros(7)  # the same for its velocity at a sample

    def reset(self, joints: Array) -> Array:
        """At rest, once the servo has taken up the payload."""
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos = self.ideal.qpos = joints
        self.ideal.qvel, self.contacts = 0, 0
        for _ in range(6):
            self._follow(np.zeros(7))
        return np.r_[self.data.qpos, self.data.qvel]

    def step(self, velocities: Array) -> Array:
        behind = self.data.qpos - self.ideal.qpos
        self._follow(
            ((velocities - self.ideal.qvel) / self.period).clip(-ACCELERATION, ACCELERATION)
        )
        if not self.contacts:
            gained = self.data.qpos - self.ideal.qpos - behind
            self.drift = np.maximum(self.drift, abs(gained) / self.period)
            self.lag = np.maximum(self.lag, abs(self.data.qvel - self.ideal.qvel))
        return np.r_[self.data.qpos, self.data.qvel]

    def _follow(self, acceleration: Array) -> None:
        ideal, dt, torque = self.ideal, self.period / SUBSTEPS, np.zeros(7)
        for _ in range(SUBSTEPS):
            ideal.qacc = acceleration
            for stage in mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel:
                stage(self.known, ideal)
            mujoco.mj_rne(self.known, ideal, 1, torque)
            self.data.qfrc_applied = torque + self.known.dof_armature * acceleration
            self.data.ctrl = ideal.qpos + 2 / BANDWIDTH * (ideal.qvel + dt / 2 * acceleration)
            mujoco.mj_step(self.model, self.data)
            self.contacts += self.data.ncon
            ideal.qpos += dt * (ideal.qvel + dt / 2 * acceleration)
            ideal.qvel += dt * acceleration


def _model(system: System, payload: float) -> mujoco.MjModel:
    scene = "".join(_geom(solid) for solid in system.scene.obstacles if isinstance(solid, Solid))
    links = _LINKS.format(payload=payload).split("<joint")
    links = links[0] + "".join(f'<joint name="{k}"{rest}' for k, rest in enumerate(links[1:]))
    servos = "".join(
        f'<position joint="{k}" kp="{mass * BANDWIDTH**2}" kv="{2 * mass * BANDWIDTH}"/>'
        for k, mass in enumerate(INERTIA)
    )
    return mujoco.MjModel.from_xml_string(f"""
        <mujoco><option timestep="{system.period / SUBSTEPS}" integrator="implicitfast"/>
        <default><geom type="capsule"/><joint armature="0.3"/></default>
        <worldbody>{scene}{links}</worldbody><actuator>{servos}</actuator>
        <contact><pair geom1="fore" geom2="palm"/><pair geom1="fore" geom2="fingers"/></contact>
        </mujoco>""")


def _geom(solid: Solid) -> str:
    """The table, or a board that lies along the axes."""
    place = " ".join(map(str, solid.center))
    size = "2 2 1" if solid.plane else " ".join(map(str, np.diag(solid.axes)))
    return f'<geom type="{"plane" if solid.plane else "box"}" size="{size}" pos="{place}"/>'
