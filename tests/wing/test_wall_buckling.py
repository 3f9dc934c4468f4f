"""Whole wings beside CalculiX. The stored boxes were chosen before their results were known."""

import functools
import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from diffaero.numerics.aggregates import p_norm
from diffaero.wing import Box, Tube, Wall, WingProblem, read_wing, replace
from diffaero.wing.analyses.strength import Strength
from diffaero.wing.details import examine

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[1] / "data"
STORED = [row for name in ("buckling", "restraint") for row in json.loads((DATA / f"calculix_{name}.json").read_text())]
# A perfect tube that stays round bears about three times the load that the knock-down factors and ovalisation leave.
LOWEST_OF_TUBES = 0.25
# These miss 0.6. Their skin panels are nearly square and skewed, by sweep or by their plies: see docs/structures.md.
SHORTFALLS = {
    "aluminium, no stringers, bending, swept and tapered": 0.49,
    "unbalanced carbon, no stringers, torsion, tapered": 0.43,
    "aluminium, no stringers, thick webs and ribs, both, swept": 0.53,
}


@functools.cache
def problem_of(kind):
    if kind not in ("box", "shell", "tube"):
        return WingProblem(read_wing(DATA / f"{kind}.toml"))
    wing = read_wing(DATA / "buckling_box.toml")
    if kind == "box":
        structure = Box(spars=(0.2, 0.6), stringer_pitch="stringer_pitch")
        walls = {name: wall for name, wall in wing.walls.items() if name != "ribs"}
        unused = ["ribs"]
    elif kind == "tube":
        structure = Tube()
        walls = {"tube": Wall("any", thickness="skins", angles="skin_angles", symmetric=True)}
        unused = ["ribs", "webs", "web_angles", "stringer_pitch"]
    else:
        return WingProblem(wing)
    variables = {name: free for name, free in wing.variables.items() if name not in unused}
    return WingProblem(replace(wing, structure=structure, walls=walls, variables=variables))


def indices(wing):
    return wing[Strength].buckling


def cases(*quick):
    return [pytest.param(row, id=row["name"], marks=() if row["kind"] in quick else pytest.mark.slow) for row in STORED]


def lowest(row):
    return LOWEST_OF_TUBES if row["kind"] == "tube" else SHORTFALLS.get(row["name"], 0.6)


@pytest.mark.parametrize("row", cases("box"))
def test_the_lowest_buckling_load_is_safely_near_the_stored_one_of_calculix(row):
    found = examine(problem_of(row["kind"]), np.array(row["x"], float), indices)
    assert lowest(row) < 1 / p_norm(found).max() / row["calculix"] < 1.02


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
@pytest.mark.parametrize("row", cases())
def test_calculix_gives_the_stored_load(row, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    found = importlib.import_module("calculix_buckling").compare(problem_of(row["kind"]), np.array(row["x"], float))
    assert found.calculix == pytest.approx(row["calculix"], rel=0.05)
    assert found.calculix_wall == row["calculix_wall"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "handbook"), [("sailplane_optimum", 49.9 / 5.1), ("starter_row1", 1.5)])
def test_webs_that_the_handbook_finds_buckled_are_found_so(name, handbook):
    """The handbook's plate is simply supported and has no D16, and these webs are restrained and have much."""
    webs = examine(problem_of(name), np.zeros(1), indices)[:, 2:4].max()
    assert webs > 1
    assert 0.6 < handbook / webs < 1.4
