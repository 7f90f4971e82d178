"""`isaacs new --urdf`: the bodies hold the geometry wherever the joints go, and bad files are named."""

from pathlib import Path

import numpy as np
import pytest
from support import drive

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools.surfaces import bodies_at
from isaacs_train import load_model

trimesh, yourdfpy = pytest.importorskip("trimesh"), pytest.importorskip("yourdfpy")


def link(name, *shapes):
    collisions = (
        f"<collision><origin {at}/><geometry>{shape}</geometry></collision>" for at, shape in shapes
    )
    return f'<link name="{name}">{"".join(collisions)}</link>'


def joint(name, kind, parent, child, at, axis="0 0 1", ends=(-2, 2), more=""):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin {at}/><axis xyz="{axis}"/>{more}'
        f'<limit lower="{ends[0]}" upper="{ends[1]}" velocity="1.5" effort="9"/></joint>'
    )


FINGER = 'xyz="0 0 0.03"', '<box size="0.01 0.01 0.06"/>'
MIMIC = '<mimic joint="{}" multiplier="{}" offset="{}"/>'
URDF = "\n".join(
    [
        '<?xml version="1.0"?><robot name="odd">',
        link("foot", ('xyz="0 0 0.02"', '<box size="0.3 0.3 0.04"/>')),
        link("mast", ('xyz="0 0 0.2" rpy="0.1 0 0"', '<cylinder radius="0.04" length="0.4"/>')),
        link(
            "boom",
            (
                'rpy="0 0.3 1"',
                '<mesh filename="package://odd/meshes/boom.stl" scale="0.001 0.001 0.002"/>',
            ),
        ),
        link(
            "sleeve", ('xyz="0.1 0 0"', '<sphere radius="0.03"/>'), ("", '<sphere radius="0.02"/>')
        ),
        link("flange"),
        link("palm&quot;)&#10;", ('xyz="0 0 0.02"', '<mesh filename="../meshes/palm.dae"/>')),
        link("left", FINGER),
        link("thumb", FINGER),
        joint("spin", "continuous", "foot", "mast", 'xyz="0 0 0.05"'),
        joint(
            "lift",
            "revolute",
            "mast",
            "boom",
            'xyz="0 0.02 0.45" rpy="0.2 1.5707963268 0.4"',
            "0 0.6 0.8",
        ),
        joint("slide", "prismatic", "boom", "sleeve", 'xyz="0 0 0.35"', ends=(0, 0.3)),
        joint("bolt", "fixed", "sleeve", "flange", 'xyz="0.1 0 0.05" rpy="1 0 0"'),
        joint(
            "level",
            "revolute",
            "flange",
            "palm&quot;)&#10;",
            'xyz="0 0 0.06"',
            "1 0 0",
            more=MIMIC.format("lift", -0.5, 0.1),
        ),
        joint(
            "grip", "prismatic", "palm&quot;)&#10;", "left", 'xyz="0 0 0.04"', "0 1 0", (0, 0.04)
        ),
        joint(
            "pinch",
            "revolute",
            "palm&quot;)&#10;",
            "thumb",
            'xyz="0 0 0.04"',
            "1 0 0",
            more=MIMIC.format("grip", 30, 0),
        ),
        "</robot>",
    ]
)


@pytest.fixture
def package(tmp_path, rng):
    (tmp_path / "odd/meshes").mkdir(parents=True)
    (tmp_path / "odd/urdf").mkdir()
    lumps = rng.normal(size=(300, 3)) * 8 + np.outer(rng.random(300), [0, 0, 150])
    lumps[:80] = rng.normal(size=(80, 3)) * 25
    trimesh.convex.convex_hull(lumps).export(tmp_path / "odd/meshes/boom.stl")
    trimesh.creation.box((0.02, 0.1, 0.04)).export(tmp_path / "odd/meshes/palm.dae")
    (tmp_path / "odd/urdf/odd.urdf").write_text(URDF)
    return tmp_path / "odd/urdf/odd.urdf"


def depths(solid, points):
    """How far inside a sphere, a capsule or a box each point is."""
    lengths = np.linalg.norm(solid.axes, axis=1)
    ways = solid.axes / np.maximum(lengths, 1e-300)[:, None]
    offsets = points - solid.center
    return solid.radius - np.linalg.norm(
        offsets - (offsets @ ways.T).clip(-lengths, lengths) @ ways, axis=1
    )


@pytest.mark.filterwarnings("ignore:`Scene.dump")  # how yourdfpy calls trimesh for the reference
def test_the_bodies_hold_the_geometry_in_any_pose(package, isaacs, rng):
    assert "with 3 joints" in isaacs("new", "odd.py", "--urdf", package, "--uncommanded", "grip")
    system = load_model("odd.py").build()
    assert system.state_names[:3] == ("spin", "lift", "slide") and system.angles == (0,)
    assert system.state_units[2] == "m" and (system.control_high == 1.5).all()
    robot = yourdfpy.URDF.load(
        str(package),
        build_collision_scene_graph=True,
        load_collision_meshes=True,
        filename_handler=lambda fname: str(package.parents[1] / "meshes" / Path(fname).name),
    )
    for state in rng.uniform(system.start_low, system.start_high, (12, 6)):
        robot.update_cfg(
            {**dict(zip(system.state_names[:3], state, strict=False)), "grip": rng.uniform(0, 0.04)}
        )
        mesh, bodies = robot.collision_scene.to_mesh(), bodies_at(system, state)
        points = np.vstack([mesh.vertices, mesh.triangles_center])
        assert np.max([depths(body, points) for body in bodies], 0).min() >= -1e-12
    assert max(body.radius for body in bodies) < 0.1
    guard = SafetyFilter(Bundle(system, {}))
    for decision, state in drive(guard, np.r_[0, 0, 0.1, 0, 0, 0], [[1.5, 1.5, 0]] * 200, rng):
        assert decision.forever and guard.margin(state) >= 0


def test_a_mesh_is_read_in_its_own_unit(package, isaacs):
    palm = package.parents[1] / "meshes/palm.dae"
    trimesh.creation.box((20, 900, 40)).export(palm)
    palm.write_text(palm.read_text().replace("<asset>", '<asset><unit meter="0.001" name="mm"/>'))
    isaacs("new", "odd.py", "--urdf", package, "--uncommanded", "grip")
    bodies = bodies_at(load_model("odd.py").build(), np.zeros(6))
    assert 0.2 < max(abs(body.axes).sum(1).max() for body in bodies[4:]) < 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("boom.stl", "gone.stl", "missing: package://odd/meshes/gone.stl"),
        ("../meshes/palm.dae", "odd.urdf", "odd.urdf cannot be read"),
        ('"continuous"', '"floating"', "the joint spin is floating"),
        ("<cylinder", "<capsule", "the link mast has the geometry ['capsule']"),
        (' velocity="1.5"', "", "the joint spin needs a <limit> with a velocity"),
        ('child link="sleeve"', 'child link="mast"', "closes a loop"),
        ('radius="0.03"', 'radius="nan"', "the link sleeve: radius must be finite"),
        ('radius="0.03"', 'radius="${r}"', "xacro"),
        ("</robot>", "", "not well-formed"),
        ('version="1.0"', 'version="1.0" encoding="odd"', "unknown encoding"),
        pytest.param("</robot>", "<a>" * 2000 + "</a>" * 2000 + "</robot>", "nested", id="deep"),
        ("0.001 0.001 0.002", "1 1", "the mesh's scale must have shape"),
        ("0.001 0.001 0.002", "1e6 1e6 1e6", "the mesh's vertices must be within"),
        ('radius="0.03"', 'radius="1e300"', "radius must be within"),
        ('length="0.4"', 'length="1e300"', "the cylinder's size must be within"),
        ("0.3 0.3 0.04", "1e300 1 1", "size must be within"),
        ('xyz="0 0 0.35"', 'xyz="0 0 1e300"', "an origin must be within"),
        ('multiplier="30"', 'multiplier="1e308"', "a mimic must be within"),
        ('lower="-2" upper="2"', 'lower="-1e308" upper="1e308"', "both within"),
        ('velocity="1.5"', 'velocity="1e308"', "at most 1e+18"),
    ],
)
def test_what_cannot_be_used_is_named(old, new, message, package, isaacs):
    package.write_text(URDF.replace(old, new))
    assert message in isaacs("new", "odd.py", "--urdf", package, code=2)
    assert not Path("odd.py").exists()
