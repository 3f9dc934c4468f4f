import itertools
import json
import shutil
import subprocess
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero import InputError
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.box_wing import BoxWing, Walls
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.uniform_box import UniformBox
from diffaero.problems import goland

pytestmark = pytest.mark.usefixtures("quick_compiles")

METAL = Material.isotropic(70e9, 0.3, 2700.0)


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [(1, 1, 1), (2, 2, 2)])
def test_with_golands_dimensions_it_is_the_box_of_equal_bays(mesh):
    x = np.array([0.2, 0.5, 0.3, -45, 60, 10, 0.4, 0.2, 0.7, -60, 30, 80, 1, 2, 3, 4])

    @jax.jit
    def general(x):
        skins = (Layup.of_plies(goland.CARBON, x[i : i + 3] / 1000, jnp.radians(90 - x[i + 3 : i + 6])) for i in (0, 6))
        middle, ribs, front, rear = (Layup.sheet(goland.METAL, 1e-3).scaled(t) for t in x[12:])
        ribs_at = Planform.trapezoid(goland.CHORD, goland.CHORD, goland.SEMISPAN).at(np.linspace(0, 1, 11))
        box = BoxWing(ribs_at, [0, 0.5, 1], goland.HEIGHT, Walls(*skins, ribs, (front, middle, rear)), mesh=mesh)
        return box.mass, box.surface(box.displacements(box.surface_forces(jnp.eye(30)))), box.modes(10).frequencies

    @jax.jit
    def equal_bays(x):
        box = UniformBox(goland.SPARS, goland.SEMISPAN, goland.HEIGHT, 11, mesh)
        model = box.guyan_model(goland.walls(x))
        return box.mass(goland.walls(x)), model.heave_flexibility(), model.modes(10).frequencies

    for ours, theirs in zip(general(x), equal_bays(x), strict=True):
        assert_allclose(ours, theirs, atol=1e-7 * theirs.max())


@pytest.mark.slow
def test_the_strains_buckling_and_fuel_of_a_slender_box_follow_beam_theory():
    width, depth, span, gauge, force = 0.3, 0.08, 6.0, 1e-3, 100.0

    @jax.jit
    def analyse():
        wall = Layup.sheet(METAL, gauge)
        ribs = Planform.trapezoid(width, width, span).at(np.linspace(0, 1, 11))
        box = BoxWing(ribs, [0, 1], depth, Walls(wall, wall, wall, (wall, wall)), mesh=(2, 3, 2))
        moved = box.displacements(box.point_loads([[width / 2, span, 0]], force * np.eye(6)[2:3])[:, None])
        inside_rib = jnp.zeros((box.size, 2)).at[-5, 0].set(1).at[box.grid[-1, 0, 0] * 6 + 2, 1].set(1)
        reciprocal = inside_rib.T @ box.displacements(inside_rib)
        return box.mesh, box.strains(moved), box.buckling(moved), box.buckling(moved, 0.1), box.volumes, reciprocal

    mesh, strains, free, stiffened, volumes, reciprocal = jax.device_get(analyse())
    inertia, corners = gauge * depth**2 * (width / 2 + depth / 6), mesh.nodes[mesh.elements]
    sides = np.stack([corners[:, [0, 3]].mean(axis=1), corners[:, [1, 2]].mean(axis=1)], axis=1)
    halfway = (np.abs(sides[:, 0, 1] - 2.7) < 0.3) & (mesh.walls != 2)
    expected = -force * (span - sides[..., 1]) * sides[..., 2] / (70e9 * inertia)
    assert_allclose(strains[halfway, :, 0, 0], expected[halfway], atol=0.02 * expected[halfway].max())

    stress, plate = force * (span - 2.7) * depth / 2 / inertia, np.pi**2 * 70e9 * gauge**2 / (12 * 0.91)
    # The load is taken a quarter of a panel's width from the bay's inner rib. The webs hold the edges of a whole skin.
    peaks = stress * (span - 2.4 - np.array([width, 0.1]) / 4) / (span - 2.7)
    simply_supported = peaks * np.array([width, 0.1]) ** 2 / (4 * plate)
    assert_allclose(stiffened[4, 1, 0], simply_supported[1], rtol=0.02)
    assert 1.1 < simply_supported[0] / free[4, 1, 0] < 1.3
    assert free[4, 0, 0] < 0.01 * free[4, 1, 0]
    assert_allclose(volumes, 0.6 * width * (depth - gauge))
    assert_allclose(reciprocal, reciprocal.T, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "culprit"),
    [
        ({"spars": [0.2, 0.4, 0.6]}, "spars"),
        ({"zones": [0, 1]}, "zones"),
        ({"zones": [0, 0, 2]}, "stack of 3"),
        ({"mesh": (1, 0, 1)}, "mesh"),
    ],
)
def test_mistakes_are_named(change, culprit):
    def build():
        wall, ribs = Layup.sheet(METAL, 1e-3), Planform.trapezoid(1, 1, 3.0).at(np.linspace(0, 1, 4))
        walls = Walls(wall.broadcast(2), wall, wall, (wall, wall))
        return BoxWing(ribs, **{"spars": [0.2, 0.6], "depths": 0.1, "walls": walls, "zones": [0, 0, 1]} | change)

    with pytest.raises(InputError, match=culprit):
        jax.eval_shape(build)


# A swept, tapered, kinked box with dihedral, three spars and two zones. Its ribs are close and its skins thick enough
# to put every panel mode above those compared, so CalculiX's plain modes can stand beside the condensed model's.
SECTIONS = np.array([[0, 0, 0, 2.4], [1.2, 2.5, 0.1, 1.5], [4.0, 7.5, 0.7, 0.7]])
AT_RIBS = np.r_[np.arange(5) / 5, np.linspace(1, 2, 11)]
RIBS = np.stack([np.interp(AT_RIBS, [0, 1, 2], column) for column in SECTIONS.T], axis=1)
SPARS, DEPTHS, ZONES = np.array([0.15, 0.4, 0.65]), np.outer(RIBS[:, 3], [0.09, 0.12, 0.08]), np.repeat([0, 1], [7, 8])
PLY, WEBS = np.array([1.2e-3, 0.8e-3]), (2e-3, 4e-3, 2e-3, 3e-3)
SKINS = {
    "metal": (METAL, [0.0] * 5, [0.0] * 5),
    "carbon": (goland.CARBON, [45, -45, 25, -45, 45], [45, 0, 20, -45, 90]),
}
CALCULIX = Path(__file__).parents[2] / "data" / "calculix_box.json"


@jax.jit(static_argnums=0)
def swept_box(mesh, material, lower, upper):
    skins = [
        jax.vmap(Layup.of_plies(material, np.ones(5), jnp.radians(jnp.array(angles))).scaled)(PLY)
        for angles in (lower, upper)
    ]
    ribs, *spars = (Layup.sheet(METAL, 1.0).scaled(t) for t in WEBS)
    planform = Planform(jnp.array(RIBS[:, :3]), jnp.array(RIBS[:, 3]))
    box = BoxWing(planform, SPARS, DEPTHS, Walls(*skins, ribs, spars), ZONES, mesh)
    tip = 6 * box.grid[-1] + 2
    forces = jnp.zeros((box.size, 2)).at[tip].set(tip_forces()[:, None])
    heights = box.displacements(forces)[tip].mean(axis=1)
    return summary(heights, box.modes(5).frequencies / (2 * np.pi)) | {"mass": box.mass}, box.mesh.nodes[box.grid]


def tip_forces():
    """On each junction of each spar, N: a lift, and a torque."""
    return np.array([[1000.0, 1000], [1000, 0], [1000, -1000]])


def summary(heights, hertz):
    return {"deflection": heights[1, 0], "tilt": heights[0] - heights[2], "frequencies": hertz}


def run_calculix(folder, junctions, material, lower, upper, divisions=(4, 4, 2)):
    """The same box in eight-node composite shells, with their own consistent mass."""
    numbers, lines = {}, []

    def node(point):
        return numbers.setdefault(tuple(np.round(point, 9) + 0.0), len(numbers) + 1)

    def patch(corners, counts, layers):
        name, (a, b, c, d) = f"P{len(lines)}", corners
        lines.append(f"*ELEMENT,TYPE=S8R,ELSET={name}")
        for cell in np.ndindex(counts):
            places = (cell + np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1]]) / 2) / counts
            nodes = [node((1 - t) * (a + s * (b - a)) + t * (d + s * (c - d))) for s, t in places]
            lines.append(",".join(map(str, [len(lines), *nodes])))
        normal = np.cross(c - a, d - b) / np.linalg.norm(np.cross(c - a, d - b))
        for i, (_, _, axis, angle) in enumerate(layers):
            fibre = np.cos(angle) * np.cross(np.cross(normal, axis), normal) + np.sin(angle) * np.cross(normal, axis)
            lines.extend(
                [f"*ORIENTATION,NAME={name}L{i}", ",".join(f"{v:.9f}" for v in [*fibre, *np.cross(normal, fibre)])]
            )
        lines.append(f"*SHELL SECTION,ELSET={name},COMPOSITE")
        lines.extend(f"{t},,{stuff},{name}L{i}" for i, (t, stuff, _, _) in enumerate(layers))

    for bay, (inner, outer) in enumerate(itertools.pairwise(junctions)):
        axis = (outer - inner)[[0, -1]].mean(axis=(0, 1))
        for i in range(3):
            patch([*inner[i], *outer[i, ::-1]], divisions[:0:-1], [(WEBS[1 + i], "WEB", axis, 0)])
        for i in range(2):
            rib = [*outer[i : i + 2, 0], *outer[i : i + 2, 1][::-1]]
            patch(rib, divisions[::2], [(WEBS[0], "WEB", np.eye(3)[0], 0)])
            for skin, angles in enumerate((lower, upper)):
                layers = [(PLY[ZONES[bay]], "SKIN", axis, angle) for angle in np.radians(angles)]
                patch([*inner[i : i + 2, skin], *outer[i : i + 2, skin][::-1]], divisions[:2], layers)

    for name, m in (("WEB", METAL), ("SKIN", material)):
        constants = m.e1, m.e2, m.e2, m.nu12, m.nu12, m.e2 / (2 * m.g23) - 1, m.g12, m.g13
        lines += [f"*MATERIAL,NAME={name}", "*ELASTIC,TYPE=ENGINEERING CONSTANTS"]
        lines += [",".join(f"{value:.6e}" for value in constants), f"{m.g23:.6e}", "*DENSITY", str(m.density)]
    tip = np.array([[node(point) for point in spar] for spar in junctions[-1]])
    lines += ["*NSET,NSET=TIP", ",".join(map(str, tip.ravel())), "*BOUNDARY"]
    root_normal = np.cross([1, 0, 0], junctions[0, 0, 1] - junctions[0, 0, 0])
    lines += [f"{n},1,6" for point, n in numbers.items() if abs((point - junctions[0, 0, 0]) @ root_normal) < 1e-7]
    for case in tip_forces().T:
        lines += [
            "*STEP",
            "*STATIC",
            "*CLOAD,OP=NEW",
            *(f"{n},3,{f}" for n, f in zip(tip.ravel(), case.repeat(2), strict=True)),
        ]
        lines += ["*NODE PRINT,NSET=TIP", "U", "*END STEP"]
    lines += ["*STEP", "*FREQUENCY", "5", "*END STEP"]
    nodes = [f"{n},{x:.9f},{y:.9f},{z:.9f}" for (x, y, z), n in numbers.items()]
    (folder / "box.inp").write_text("\n".join(["*NODE", *nodes, *lines, ""]))
    subprocess.run(["ccx", "box"], cwd=folder, check=True, capture_output=True, timeout=900)

    rows = [line.split() for line in (folder / "box.dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdigit()]
    cases = [{int(row[0]): float(row[3]) for row in rows[start : start + 6]} for start in (0, 6)]
    heights = np.array([[np.mean([case[n] for n in spar]) for case in cases] for spar in tip])
    return summary(heights, np.array([float(row[3]) for row in rows[12:17]]))


def compare(ours, theirs):
    assert_allclose(ours["deflection"], theirs["deflection"], rtol=0.03)
    assert_allclose(ours["tilt"], theirs["tilt"], rtol=0.03)
    assert_allclose(ours["frequencies"][:3], theirs["frequencies"][:3], rtol=0.03)


@pytest.mark.parametrize("skins", SKINS)
def test_the_swept_box_matches_the_stored_results_of_calculix(skins):
    compare(swept_box((4, 4, 2), *jax.tree.map(float, SKINS[skins]))[0], json.loads(CALCULIX.read_text())[skins])


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
@pytest.mark.parametrize("skins", SKINS)
def test_the_swept_box_matches_calculix(skins, tmp_path):
    ours, junctions = swept_box((4, 4, 2), *jax.tree.map(float, SKINS[skins]))
    theirs = run_calculix(tmp_path, np.asarray(junctions), *SKINS[skins])
    compare(ours, theirs)
    for name, stored in json.loads(CALCULIX.read_text())[skins].items():
        assert_allclose(theirs[name], stored, rtol=1e-3)


@pytest.mark.slow
def test_one_element_in_a_cell_gives_the_bending_of_a_web_and_the_crushing_of_a_rib():
    width, depth, pitch, skin, web, rib, moment = 0.6, 0.05, 0.5, 1e-3, 1e-3, 2e-4, 500.0

    @jax.jit
    def analyse():
        skins, webs, ribs = (Layup.sheet(Material.isotropic(70e9, 0.0, 2700.0), t) for t in (skin, web, rib))
        planform = Planform.trapezoid(width, width, 8 * pitch).at(np.linspace(0, 1, 9))
        box = BoxWing(planform, [0, 1], depth, Walls(skins, skins, ribs, (webs, webs)))
        couple = box.point_loads([[width / 2, 8 * pitch, 0]], moment * np.eye(6)[3:4])
        return box.buckling(box.displacements(couple[:, None]))[3, :, 0]

    # The upper skin buckles first, so it holds no other wall's edges.
    _, _, front, rear, crushed = analyse()
    curvature = moment / (70e9 * depth**2 * (skin * width / 2 + web * depth / 6))
    stress = 70e9 * curvature * depth / 2
    euler = np.pi**2 * 70e9 / (12 * depth**2)
    assert_allclose([front, rear], stress / (23.9 * euler * web**2), rtol=0.04)
    wide_column = euler * rib**3 * (1 + (depth / width) ** 2) ** 2
    assert_allclose(crushed, (stress * skin * curvature * pitch / wide_column) ** 0.5, rtol=0.03)
