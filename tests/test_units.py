"""A unit that a table states is converted, or refused by name."""

import math

import pytest

from isaacs_runtime.world.readers import read_scene
from isaacs_runtime.world.readers.header import Column
from isaacs_runtime.world.readers.table import read_table
from isaacs_runtime.world.readers.units import factor

COLUMNS = {
    "time": Column("s", ["t"], True),
    "x": Column("m"),
    "psi": Column("rad"),
    "k": Column(""),
}


def first_row(folder, above):
    (path := folder / "table.csv").write_text(f"{above}\n500,80,90,2\n600,81,91,2\n", "utf-8")
    columns = read_table(path, COLUMNS, 10).columns
    return [columns[name][0] for name in COLUMNS]


@pytest.mark.parametrize(
    ("stated", "wanted", "expected"),
    [
        ("Feet", "m", 0.3048),
        ("km/h", "m/s", 1 / 3.6),
        ("MPH", "m/s", 0.44704),
        ("cm/s²", "m/s^2", 0.01),
        ("mm s^-2", "m/s/s", 0.001),
        ("°/s", "rad/s", math.pi / 180),
        ("degrees per second", "rad/s", math.pi / 180),
        ("rpm", "rad/s", math.pi / 30),
        ("rad", "deg", 180 / math.pi),
        ("N·cm", "N m", 0.01),
        ("Nm", "N m", 1),
        ("µs", "s", 1e-6),
        ("bar", "bar", 1),
        ("m/s", "", 1),
        ("ms", "m/s", None),
        ("Hz", "rad/s", None),
        ("10 cm", "m", None),
        ("1e-2 m", "m", None),
        ("10m", "m", None),
        ("1/10 m", "m", None),
        ("px", "m", None),
        ("cm", "", None),
    ],
)
def test_the_factor_between_two_units(stated, wanted, expected):
    assert factor(stated, wanted) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    "above",
    [
        "time (ms),x (cm),psi (deg),k (-)",
        "# T [MS], X [CM], PSI [°], K",
        "time_ms,x_cm,psi_deg,k",
        "time in milliseconds,x / cm,psi°,k",
        "time,x,psi,k\nms,cm,deg,",
        "Run 3, 1.2 km\ntime,x,psi,k\n[ms],[cm],[degrees],[-]",
    ],
)
def test_a_stated_unit_is_converted(above, tmp_path):
    assert first_row(tmp_path, above) == pytest.approx([0.5, 0.8, math.pi / 2, 2])


@pytest.mark.parametrize(
    ("above", "message"),
    [
        ("time,x (px),psi,k", "x has the unit 'px'"),
        ("time,x_px,psi,k", "lacks x.*'x_px'"),
        ("time,x,psi,k\ns,px,rad,", "x has the unit 'px'"),
        ("time (frames),x,psi,k", "'frames'"),
        ("time,x (deg),psi,k", "'deg'.*to m"),
        ("time,x,psi,k (cm)", "'cm'.*the model gives it none"),
        ("time,x (m),psi,k\ns,cm,rad,", "two units"),
        ("# all lengths in cm\ntime,x,psi,k", "mentions cm"),
        ("time,x,psi,k,(cm)", "mentions cm"),
        ("# units:cm\ntime,x,psi,k", "mentions cm"),
        ("# cm-based survey\ntime,x,psi,k", "mentions cm"),
        ("# x/cm\ntime,x,psi,k", "mentions cm"),
        ("time,x,psi,k,unit\n1,2,3,4,mm", "mentions mm"),
        ('time,x_mm,psi,k\n1,"1,200",3,4', "line 2.*'1,200'.*thousands"),
        ("Units: degrees", "mentions degrees"),
        ("time,x,psi,k\n0,0,0,0\n# time,x (cm),psi,k", "line 3 is another header"),
    ],
)
def test_any_other_is_refused_by_name(above, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        first_row(tmp_path, above)


def test_a_title_that_states_no_unit_changes_nothing(tmp_path):
    above = "Logged in turn 2 at yyyy-mm-dd hh:mm, 3 km from us, to /ft/cm.csv\ntime,x,psi,k"
    assert first_row(tmp_path, above) == [500, 80, 90, 2]


def test_a_unit_that_ends_the_header_may_be_meant_for_all_of_it(tmp_path):
    (path := tmp_path / "lane.csv").write_text("x,y,right,left in cm\n0,0,75,75\n500,0,75,75\n")
    with pytest.raises(ValueError, match="mentions cm"):
        read_scene(path)


def test_widths_in_centimetres_give_the_same_track(tmp_path):
    fields = []
    for header, width in ("x_m,y_m,right,left", 0.75), ("x,y,right (cm),w_tr_left_cm", 75):
        rows = "".join(f"{x},0,{width},{width}\n" for x in range(6))
        (path := tmp_path / "lane.csv").write_text(f"{header}\n{rows}")
        fields.append(read_scene(path).field)
    assert (fields[0].tiles == fields[1].tiles).all()
