"""Every kind of step through the real ccx, alone and in pairs, against closed forms."""

import math
import re
from functools import partial
from itertools import product

import numpy as np
import pytest
from harness.adapters.readers.calculix_dat import ModeExtractor, open_dat
from harness.adapters.readers.mesh_fields import FieldExtractor, FieldLocator
from support.calculix import AREA, BAR, DENSITY, LENGTH, E, solve

from harness.errors import Unreadable

pytestmark = pytest.mark.calculix

ASK = "*NODE PRINT, NSET=TIP\nU\n*NODE FILE\nU\n"
# Held sideways, the bar is two springs k in a row, with consistent masses.
# Two nodes are left free, since ccx wants five unknowns for each mode.
ROD = BAR + "*BOUNDARY\nNALL, 1, 1\nEND, 2, 2\n17, 2, 2\n18, 2, 2\n"
ROD += "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0\n"
FIRST_FREQUENCY = math.sqrt(6 * E / DENSITY / 50**2 * (5 - 3 * math.sqrt(2)) / 7) / (2 * math.pi)
STRETCH = LENGTH / E  # of the tip, for a unit of stress


def step(procedure, stress=None, ask=ASK, head="*STEP, INC=1000"):
    load = "" if stress is None else f"*CLOAD, OP=NEW\nEND, 3, {stress * AREA / 4}\n"
    return f"{head}\n{procedure}\n{load}{ask}*END STEP\n"


MODES = step("*FREQUENCY, STORAGE=YES\n2", ask="")
DAMPED = "*MODAL DAMPING\n1, 2, {}"
# Each is slow or damped, and so ends at the static stretch.
RESPONDING = {
    "static": "*STATIC",
    "increments": "*STATIC, DIRECT\n0.5, 1",
    "visco": "*VISCO, CETOL=1e-3\n1, 1",
    "dynamic": "*DYNAMIC, DIRECT, ALPHA=-0.33\n0.05, 1",
    "coupled": "*COUPLED TEMPERATURE-DISPLACEMENT, STEADY STATE\n1, 1\n*BOUNDARY\nROOT, 11, 11, 0",
    "modal": "*MODAL DYNAMIC\n0.01, 0.02\n" + DAMPED.format(0.5),
    "harmonic": "*STEADY STATE DYNAMICS\n1, 2, 2\n" + DAMPED.format(0.01),
}
OTHERS = {"frequency": "*FREQUENCY, STORAGE=YES\n2", "one mode": "*FREQUENCY\n1", "buckle": "*BUCKLE\n1"}


def read(folder, name="U", suffix="dat", **keys):
    opener = (
        {"open": partial(open_dat, set=keys.pop("set", None), total=keys.pop("total", False))}
        if suffix == "dat"
        else {}
    )
    return FieldExtractor(FieldLocator(**keys), name, **opener).one(folder / f"job.{suffix}")


def value(folder, name="U", suffix="dat", **keys):
    return read(folder, name, suffix, **keys).numbers[0].value


def mode(folder, kind="frequency", mode=1, step=None, diameter=None):
    return ModeExtractor(kind, mode, step, diameter).one(folder / "job.dat").numbers[0].value


KINDS = [*RESPONDING, *OTHERS]
# ccx cannot superpose modes that were not stored, and crashes or errs if it is to after these steps.
UNSOUND = set(product(("one mode", "dynamic", "coupled"), ("modal", "harmonic")))
PAIRS = [pair for pair in product(KINDS, KINDS) if pair not in UNSOUND and "increments" not in pair]


@pytest.mark.parametrize("kinds", [*((kind,) for kind in KINDS), *PAIRS], ids="-".join)
def test_each_step_is_told_from_its_neighbour(tmp_path, kinds):
    stresses = dict(zip((2, 3), (70, 20), strict=True))
    steps = [
        step(RESPONDING.get(kind) or OTHERS[kind], None if "FREQ" in OTHERS.get(kind, "") else stress)
        for kind, stress in zip(kinds, stresses.values(), strict=False)
    ]
    # ccx wants energy to be asked for in the first step, if a later one is dynamic.
    first = MODES.replace("*END", "*EL FILE\nENER\n*END")
    solve(tmp_path, ROD + first + "".join(steps))
    tip = {"component": "z", "node": 21}
    responding = [number for number, kind in enumerate(kinds, start=2) if kind in RESPONDING]
    for suffix in ("dat", "frd"):
        for number in responding:
            found = read(tmp_path, "U", suffix, step=number, time="last", **tip)
            assert found.numbers[0].value == pytest.approx(stresses[number] * STRETCH, rel=2e-3)
            assert f"step {number}, " in found.place
        if responding:
            last = stresses[responding[-1]] * STRETCH
            assert value(tmp_path, "U", suffix, time="last", **tip) == pytest.approx(last, rel=2e-3)
        elif "buckle" not in kinds:
            with pytest.raises(Unreadable, match="only mode shapes"):
                value(tmp_path, "U", suffix, **tip)
    for number, kind in enumerate(kinds, start=2):
        if kind == "buckle":
            assert value(tmp_path, step=number, **tip) == pytest.approx(stresses[number] * STRETCH, rel=1e-5)
        elif kind in OTHERS:
            assert mode(tmp_path, step=number) == pytest.approx(FIRST_FREQUENCY, rel=1e-5)


def test_a_buckling_step_that_prints_other_things_than_the_static_one(tmp_path):
    reaction = "*NODE PRINT, NSET=ROOT, TOTALS=ONLY\nRF\n"
    solve(tmp_path, BAR + step("*STATIC", 70) + step("*BUCKLE\n1", -1, reaction) + step("*BUCKLE\n1", -4, ""))
    assert value(tmp_path, component="z") == pytest.approx(70 * STRETCH)
    with pytest.raises(Unreadable, match="no total force at the time 1"):
        value(tmp_path, "RF", component="z", total=True)
    assert mode(tmp_path, "buckling", step=2) == pytest.approx(4 * mode(tmp_path, "buckling"), rel=1e-2)


@pytest.mark.parametrize("suffix", ["dat", "frd"])
@pytest.mark.parametrize("procedure", ["*MODAL DYNAMIC", "*DYNAMIC, DIRECT, ALPHA=0", "*DYNAMIC, EXPLICIT"])
def test_the_peak_of_a_transient_is_over_its_history(tmp_path, procedure, suffix):
    """A sudden load stretches the bar about twice as far as a slow one, and a period later it is back."""
    period = 1 / FIRST_FREQUENCY
    before = MODES * ("MODAL" in procedure)
    solve(tmp_path, ROD + before + step(f"{procedure}\n{period / 40:.6e}, {period:.6e}", -70))
    keys = {"component": "z", "node": 21, "reduce": "max_abs"}
    peak = read(tmp_path, "U", suffix, **keys)
    assert peak.numbers[0].value == pytest.approx(2 * 70 * STRETCH, rel=0.08) and "all times" in peak.warning
    assert peak.array.min() == -peak.numbers[0].value and len(peak.array) > 20
    assert float(re.search(r"time (\S+),", peak.place)[1]) == pytest.approx(period / 2, rel=0.25)
    assert value(tmp_path, "U", suffix, time="last", **keys) < 0.4 * 70 * STRETCH
    assert not read(tmp_path, "U", suffix, time="all", **keys).warning


@pytest.mark.parametrize("suffix", ["dat", "frd"])
def test_a_static_analysis_is_read_at_its_end_with_a_word_on_an_earlier_peak(tmp_path, suffix):
    solve(tmp_path, BAR + step("*STATIC", 70, head="*STEP, NLGEOM") + step("*STATIC", 20))
    end = read(tmp_path, "U", suffix, component="z", reduce="max")
    assert end.numbers[0].value == pytest.approx(20 * STRETCH, rel=1e-3) and "last time" in end.warning
    assert value(tmp_path, "U", suffix, component="z", reduce="max", time="all") == pytest.approx(
        70 * STRETCH, rel=1e-3
    )


@pytest.mark.parametrize("suffix", ["dat", "frd"])
def test_a_harmonic_response_is_that_of_a_damped_oscillator(tmp_path, suffix):
    frequency, damping = round(0.9 * FIRST_FREQUENCY), 0.1
    sweep = f"*STEADY STATE DYNAMICS\n1, {frequency}, 2\n*MODAL DAMPING\n1, 1, {damping}"
    solve(tmp_path, ROD + step("*FREQUENCY, STORAGE=YES\n1", ask="") + step(sweep, 70))
    tip, ratio = partial(value, tmp_path, "U", suffix, node=21, component="z"), frequency / FIRST_FREQUENCY
    exact = tip(time=1) / (1 - ratio**2 + 2j * damping * ratio)
    parts = {
        None: abs(exact),
        "real": exact.real,
        "imaginary": exact.imag,
        "phase": np.angle(exact, deg=True),
    }
    assert {part: tip(time=frequency, part=part) for part in parts} == pytest.approx(parts, rel=1e-4)
    assert tip(component="magnitude", reduce="max") == pytest.approx(abs(exact), rel=1e-4)
    with pytest.raises(Unreadable, match=r"several values.*`time`"):
        tip()


def cycles(folder, table, mode):
    """From the column of rad/time, which precedes that of cycles."""
    text = (folder / "job.dat").read_text().split("E I G E N V A L U E   O U T P U T")[table]
    return float(re.findall(r"\n +\d.*E.*", text)[mode - 1].split()[-3]) / (2 * math.pi)


def test_complex_frequencies_without_rotation_are_the_real_ones(tmp_path):
    spin = "*STEP, NLGEOM\n*STATIC\n*DLOAD\nEALL, CENTRIF, 1e-3, 5, 6, 0, 0, 0, 1\n" + ASK + "*END STEP\n"
    later = (
        step(text, head="*STEP, PERTURBATION")
        for text in (OTHERS["frequency"], "*COMPLEX FREQUENCY, CORIOLIS\n2")
    )
    solve(tmp_path, BAR + spin + "".join(later))
    assert mode(tmp_path, mode=2) == pytest.approx(mode(tmp_path, mode=2, step=2), rel=1e-4)
    assert mode(tmp_path) == pytest.approx(cycles(tmp_path, 2, 1), rel=1e-6)
    assert abs(value(tmp_path, component="z")) < 1e-9  # of the static step, and no mode's


def test_frequencies_under_cyclic_symmetry_go_by_nodal_diameter(tmp_path):
    corners = [
        (r * math.cos(a), r * math.sin(a), z)
        for z in (0, 2)
        for r, a in ((10, 0), (20, 0), (20, math.pi / 6), (10, math.pi / 6))
    ]
    deck = "*NODE, NSET=TIP\n" + "".join(
        f"{n}, {x:.12f}, {y:.12f}, {z}\n" for n, (x, y, z) in enumerate(corners, 1)
    )
    deck += "*ELEMENT, TYPE=C3D8, ELSET=EALL\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
    deck += "*SURFACE, NAME=L, TYPE=NODE\n1\n2\n5\n6\n*SURFACE, NAME=R, TYPE=NODE\n4\n3\n8\n7\n"
    deck += "*TIE, CYCLIC SYMMETRY, NAME=T\nL, R\n*CYCLIC SYMMETRY MODEL, N=12, TIE=T\n0, 0, 0, 0, 0, 1\n"
    deck += "*BOUNDARY\n4, 1, 3\n8, 1, 3\n" + BAR[BAR.index("*MATERIAL") :]
    solve(tmp_path, deck + step("*FREQUENCY\n2\n*SELECT CYCLIC SYMMETRY MODES, NMIN=2, NMAX=3"))
    for table, diameter in ((1, 2), (2, 3)):
        assert mode(tmp_path, mode=2, step=1, diameter=diameter) == pytest.approx(
            cycles(tmp_path, table, 2), rel=1e-6
        )
    with pytest.raises(Unreadable, match="`diameter`"):
        mode(tmp_path)
    with pytest.raises(Unreadable, match="only mode shapes"):
        value(tmp_path, component="z", reduce="max")


@pytest.mark.parametrize("suffix", ["dat", "frd"])
def test_heat_flux_is_fouriers_and_a_later_step_does_not_hide_it(tmp_path, suffix):
    ask = "*NODE PRINT, NSET=END, TOTALS=YES\nRFL\n*EL PRINT, ELSET=EALL\nHFL\n*EL FILE\nHFL\n"
    heat = step("*HEAT TRANSFER, STEADY STATE\n*BOUNDARY\nROOT, 11, 11, 0\nEND, 11, 11, 30", ask=ask)
    solve(tmp_path, ROD + heat + step("*STATIC", 70))
    assert value(tmp_path, "HFL", suffix, component="z", step=1, reduce="mean") == pytest.approx(
        -15, rel=1e-4
    )
    assert value(tmp_path, "RFL", total=True, step=1) == pytest.approx(15 * AREA)
    with pytest.raises(Unreadable, match=r"empty|no values of FLUX at the time 2"):
        value(tmp_path, "HFL", suffix, component="z", reduce="mean")


@pytest.mark.parametrize("kind", ["SURFACE TO SURFACE", "NODE TO SURFACE"])
def test_contact_carries_the_load_or_nothing(tmp_path, kind):
    """The upper brick has nodes of its own. It is pushed down by 0.01, and then lifted off."""
    split = "*NODE, NSET=NALL\n31, 0, 0, 50\n32, 10, 0, 50\n33, 10, 12, 50\n34, 0, 12, 50\n*ELEMENT"
    deck = ROD.replace("*ELEMENT", split).replace("7, 15, 16, 17, 18", "7, 31, 32, 33, 34")
    deck += "*SURFACE, NAME=BELOW\n5, S2\n*SURFACE, NAME=ABOVE\n7, S1\n*SURFACE INTERACTION, NAME=I\n"
    deck += "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR\n2000, 1e-9\n"
    deck += f"*CONTACT PAIR, INTERACTION=I, TYPE={kind}\nABOVE, BELOW\n"
    ask = "*CONTACT PRINT\nCSTR, CDIS\n*CONTACT FILE\nCSTR\n"
    ask += "*CONTACT PRINT, SLAVE=ABOVE, MASTER=BELOW\nCF\n" * kind.startswith("SURFACE")
    solve(
        tmp_path,
        deck
        + step("*STATIC\n*BOUNDARY\nEND, 3, 3, -0.01", ask=ask)
        + step("*STATIC\n*BOUNDARY\nEND, 3, 3, 9", ask=""),
    )
    pressure, normal = 0.01 / (STRETCH + 1 / 2000), {"component": "normal", "reduce": "max_abs"}
    for suffix in ("dat", "frd"):
        assert value(tmp_path, "CSTR", suffix, step=1, **normal) == pytest.approx(pressure, rel=2e-3)
    assert value(tmp_path, "CDIS", step=1, **normal) == pytest.approx(pressure / 2000, rel=2e-3)
    assert value(tmp_path, "CSTR", time="last", **normal) == pytest.approx(0, abs=1e-6)
    if kind.startswith("SURFACE"):
        assert value(tmp_path, "CF", step=1, component="z") == pytest.approx(pressure * AREA, rel=2e-3)
        assert value(tmp_path, "CFN", step=1) == pytest.approx(-pressure * AREA, rel=2e-3)


def test_stresses_in_an_orientation_have_the_same_invariants(tmp_path):
    deck = BAR.replace(
        "*SOLID SECTION,", "*ORIENTATION, NAME=R1\n1, 1, 1, -1, 1, 0\n*SOLID SECTION, ORIENTATION=R1,"
    )
    solve(tmp_path, deck + step("*STATIC", -70, "*EL PRINT, ELSET=EALL\nS\n"))
    assert value(tmp_path, "S", component="xx", reduce="mean") == pytest.approx(-70 / 3, rel=1e-5)
    for component, exact in {"mises": 70, "tresca": 70, "min_principal": -70}.items():
        assert value(tmp_path, "S", component=component, reduce="min") == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(CYCLES/TIME", "(HERTZ"),
        (r"(\n +\d+   0\.\d+E\+\d+)", r"\1   0.1E+01"),
        (r"(\n +21) ", r"\1 1.0E+00 "),
    ],
)
def test_a_table_of_another_layout_is_refused(tmp_path, old, new):
    path = solve(tmp_path, BAR + MODES + step("*STATIC", 70)) / "job.dat"
    path.write_text(re.sub(old if "\\" in old else re.escape(old), new, path.read_text()))
    with pytest.raises(Unreadable, match="layout that is not known"):
        mode(tmp_path), value(tmp_path, component="z")
