"""A box beam with unequal webs and spars is the same wing as its box of shells."""

import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import meshio
import numpy as np
import pytest
from pyNastran.bdf.bdf import read_bdf
from pyNastran.bdf.mesh_utils.mass_properties import mass_properties

from diffaero.physics.structures.structure import rigid_link
from diffaero.wing import Free, Fuel, Mesh, Section, Wall, WingProblem, export, read_wing, replace
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.details import examine

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[1] / "data"
BOX = read_wing(DATA / "shear_centre_box.toml")
SHELL = read_wing(DATA / "shear_centre_shell.toml")
# Each variable's value in the plain wing, and its bounds.
VARIABLES = {
    "front": (1, 0.5, 5),
    "rear": (1, 0.5, 5),
    "upper": (1, 0.5, 5),
    "front_depth": (0.9, 0.4, 1),
    "rear_depth": (0.9, 0.4, 1),
    "front_spar": (0.15, 0.05, 0.3),
    "rear_spar": (0.5, 0.4, 0.8),
    "span": (7, 3, 9),
    "taper": (1, 0.3, 1.2),
    "sweep": (0, -35, 35),
    "angle": (0, -45, 45),
}
WEBS = [{"front": 4}, {"front": 2}, {}, {"rear": 2}, {"rear": 4}]
DEPTHS = [{"front_depth": 0.45}, {"front_depth": 0.675}, {}, {"rear_depth": 0.675}, {"rear_depth": 0.45}]
GRID = [webs | depths for webs, depths in itertools.product(WEBS, DEPTHS)]
OTHER_WINGS = [
    {"front_spar": 0.25, "rear_spar": 0.65},
    {"front_spar": 0.1, "rear_spar": 0.7},
    {"span": 4},
    {"taper": 0.4},
    {"sweep": -15},
    {"sweep": -30, "taper": 0.5},
    {"upper": 3},
    {"angle": -20},
    {"angle": -20, "taper": 0.4},
]


def variable(wing, material):
    def wall(thickness, angle=0):
        if material == "aluminium-7075":
            return Wall(material, thickness=thickness)
        return Wall(material, thickness=thickness, angles=[angle, 45, -45], symmetric=True)

    walls = {name: own for name, own in wing.walls.items() if name == "ribs"}
    walls |= {"lower_skin": wall(1, "angle"), "upper_skin": wall("upper", "angle")}
    walls |= {"front_spar": wall("front"), "rear_spar": wall("rear")}
    names = [name for name in VARIABLES if name != "angle" or material != "aluminium-7075"]
    changed = replace(
        wing,
        planform=replace(wing.planform, sections=[Section("span", taper="taper", sweep="sweep")]),
        structure=replace(wing.structure, spars=["front_spar", "rear_spar"], depth=["front_depth", "rear_depth"]),
        walls=walls,
        variables={name: Free(*VARIABLES[name][1:]) for name in names},
        mesh=Mesh(shells=[2, 2, 2]),
    )
    return WingProblem(changed)


def design(problem, changes):
    return np.array([changes.get(name, VARIABLES[name][0]) for name in problem.wing.variables], float)


def compiled(problem, *names):
    return jax.jit(lambda x: jnp.stack([outputs[name] for outputs in [problem.outputs(x)] for name in names]))


@pytest.mark.parametrize("wing", [BOX, pytest.param(SHELL, marks=pytest.mark.slow)], ids=["box", "shell"])
def test_a_thick_rear_web_twists_the_wing_and_brings_on_divergence(wing):
    twist, speed = compiled(WingProblem(wing), "level_tip_twist", "divergence_speed")(np.zeros(1))
    assert twist == pytest.approx(0.43, rel=0.03)
    assert speed == pytest.approx(178, rel=0.02)


@pytest.mark.validation
@pytest.mark.parametrize("material", ["aluminium-7075", "carbon-as4"])
def test_box_and_shell_diverge_at_the_same_speed(material):
    problems = [variable(wing, material) for wing in (BOX, SHELL)]
    corners = [webs | depths for webs, depths in itertools.product(WEBS[::2], DEPTHS[::2])]
    designs = GRID + [wing | box for wing, box in itertools.product(OTHER_WINGS, corners)]
    found = []
    for problem in problems:
        analyze = compiled(problem, "divergence_speed", "divergence_found")
        found.append(np.array([analyze(design(problem, changes)) for changes in designs]))
    box, shell = found
    np.testing.assert_allclose(box[:, 0], shell[:, 0], rtol=0.05)
    assert shell[:, 1].mean() > 0.8


@pytest.mark.slow
def test_derivatives_match_central_differences(central_differences):
    problem = variable(replace(BOX, cases={"level": replace(BOX.cases["level"], rigid=False)}), "carbon-as4")
    names = ("level_tip_twist", "level_tip_deflection", "level_failure", "level_root_torque", "divergence_speed")

    def outputs(x):
        found = problem.outputs(x)
        return (jnp.r_[jnp.stack([found[name] for name in names]), found["frequencies"]],) * 2

    linearized = jax.jit(jax.jacrev(outputs, has_aux=True))
    x = design(problem, {"rear": 3, "upper": 2, "rear_depth": 0.6, "taper": 0.6, "sweep": -5, "angle": -10})
    jacobian, values = linearized(x)
    expected = central_differences(lambda x: linearized(x)[1], x, 1e-4 * np.abs(x))
    np.testing.assert_allclose((jacobian - expected) * x[None] / values[:, None], 0, atol=1e-5)


@pytest.mark.slow
def test_exports_carry_the_shear_centre(tmp_path):
    problem = WingProblem(BOX)
    export(problem, None, tmp_path / "wing.vtu")
    mesh = meshio.read(tmp_path / "wing.vtu")
    np.testing.assert_allclose(
        mesh.points[:-1, ::2] + mesh.cell_data["shear_centre"][0][:, ::2], [[0.381, 0]] * 16, atol=1e-3
    )
    export(problem, None, tmp_path / "wing.bdf")
    for element in read_bdf(str(tmp_path / "wing.bdf"), debug=None).elements.values():
        ends = [element.ga_ref.xyz + element.wa, element.gb_ref.xyz + element.wb]
        np.testing.assert_allclose(np.array(ends)[:, ::2], [[0.381, 0]] * 2, atol=1e-3)


@pytest.mark.slow
def test_a_deck_keeps_the_masses_of_an_unsymmetric_box_in_place(tmp_path):
    walls = BOX.walls | {"skins": Wall("aluminium-7075", ["lower_skin"], thickness=1)}
    walls |= {"upper_skin": Wall("aluminium-7075", thickness=3)}
    structure = replace(BOX.structure, depth=[0.9, 0.45])
    problem = WingProblem(replace(BOX, structure=structure, walls=walls, fuel=Fuel(mass=60)))

    def moments(analysis):
        airframe = analysis[Airframe]
        full = airframe.structure.with_fuel(30 * airframe.fuel_distribution)
        rigid = jax.vmap(rigid_link)(full.mesh.nodes).reshape(-1, 6)
        return rigid.T @ full.inertia(rigid)

    export(problem, None, tmp_path / "wing.bdf")
    mass, centre, _ = mass_properties(read_bdf(str(tmp_path / "wing.bdf"), debug=None), sym_axis="no")
    rigid = examine(problem, np.zeros(1), moments)
    np.testing.assert_allclose(mass * centre, [rigid[1, 5], rigid[2, 3], rigid[0, 4]], atol=1e-5 * mass)
