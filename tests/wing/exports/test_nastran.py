"""Decks are read back by pyNastran. No Nastran solver is run."""

from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.linalg
from pyNastran.bdf.bdf import read_bdf
from pyNastran.bdf.mesh_utils.mass_properties import mass_properties

import diffaero as da
from diffaero.physics.structures.laminate import laminate
from diffaero.physics.structures.lamination_parameters import LaminationParameters
from diffaero.physics.structures.structure import rigid_link
from diffaero.problems import goland
from diffaero.wing import export
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.details import examine
from diffaero.wing.exports.nastran_cards import Deck, harmless
from diffaero.wing.structures.materials import BUILT_IN, elastic

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[2] / "data"
CARBON = elastic(BUILT_IN["carbon-as4"], 1.1)


def read_back(problem, x, folder, **options):
    export(problem, x, path := folder / f"wing{len(list(folder.iterdir()))}.bdf", **options)
    assert max(map(len, path.read_text("ascii").splitlines())) <= 80
    model = read_bdf(str(path), debug=None)
    assert not model.reject_count
    return model


def structure_of(analysis):
    """With all the fuel on board: its mass and first moments, and its lattice."""
    frame = analysis[Airframe]
    full = frame.structure.with_fuel(frame.fuel_in_a_wing(analysis.design.fuel.mass) * frame.fuel_distribution)
    rigid = jax.vmap(rigid_link)(full.mesh.nodes).reshape(-1, 6)
    return rigid.T @ full.inertia(rigid), frame.surface.lattice.corners


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    problem, x = da.get_problem(DATA / "kinked_shell_wing.toml"), np.array([25.0, 1.6])
    return problem, x, read_back(problem, x, tmp_path_factory.mktemp("shell"))


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    problem, x = da.get_problem(DATA / "coupled_beam_wing.toml"), np.array([1.5, 0.4])
    return problem, x, read_back(problem, x, tmp_path_factory.mktemp("beam"))


@pytest.mark.parametrize("kind", ["shell", pytest.param("beam", marks=pytest.mark.slow)])
def test_mass_balance_and_lattice_are_those_of_the_analysis(kind, request):
    problem, x, model = request.getfixturevalue(kind)
    rigid, corners = examine(problem, x, structure_of)
    mass, centre, _ = mass_properties(model, sym_axis="no")
    assert mass == pytest.approx(rigid[0, 0], rel=1e-5)
    np.testing.assert_allclose(centre, np.array([rigid[1, 5], rigid[2, 3], rigid[0, 4]]) / mass, atol=0.01)
    points = np.concatenate([panel.panel_points_elements()[0] for panel in model.caeros.values()])
    distances = np.linalg.norm(points[:, None] - corners.reshape(-1, 3), axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-7
    boxes = np.concatenate([spline.aero_element_ids for spline in model.splines.values()])
    np.testing.assert_array_equal(boxes, np.concatenate([np.sort(p.box_ids, None) for p in model.caeros.values()]))


def test_plies_have_the_stiffness_and_direction_of_the_wing_file(shell):
    model = shell[2]
    upper = [e for e in model.elements.values() if e.type == "CQUAD4" and e.pid_ref.type == "PCOMP"]
    assert len(upper) == 8
    for element in upper:
        _, centre, along, across, normal = element.material_coordinate_system()
        first = 1.5 - centre[1] // 1 / 4 - 1 / 8
        a, b, d, *_ = jax.jit(laminate)(CARBON, np.array([first, 0.4, 0.3]) / 1000, np.radians([25, -45, 90]))
        found = element.pid_ref.get_ABD_matrices()
        for block, expected in ((found[:3, :3], a), (found[:3, 3:], b), (found[3:, 3:], d)):
            np.testing.assert_allclose(block, expected, atol=1e-7 * np.abs(expected).max())
        # The line midway between the outer spars is at 37.5 % of the chord, and a positive angle turns forward.
        sweep, taper = (10, 0) if centre[1] < 2 else (25, -0.25)
        assert along[0] / along[1] == pytest.approx(np.tan(np.radians(sweep)) + 0.125 * taper, abs=2e-3)
        assert across[0] < -0.9
        assert normal[2] > 0.95


def test_lamination_parameters_become_anisotropic_shells_of_the_same_stiffness(shell):
    root = next(p for p in shell[2].properties.values() if p.type == "PSHELL" and p.mid1_ref.type == "MAT2")
    xi = np.array([0.3, 0.2, 0.1, 0.15])
    assert root.t == pytest.approx(1.525e-3)
    section = jax.jit(lambda: LaminationParameters(xi, xi).section(CARBON, 1.525e-3))()
    for m, scale, expected in ((root.mid1_ref, root.t, section.a), (root.mid2_ref, root.t**3 / 12, section.d)):
        found = [[m.G11, m.G12, m.G13], [m.G12, m.G22, m.G23], [m.G13, m.G23, m.G33]]
        np.testing.assert_allclose(scale * np.array(found), expected, rtol=1e-7)


def test_the_flutter_search_is_at_matched_points_of_a_mirrored_and_clamped_wing(shell):
    model = shell[2]
    (search,) = model.flutters.values()
    assert (model.sol, model.aero.sym_xz, model.methods[2].nd) == (145, 1, 4)
    assert model.case_control_deck.subcases[0]["FMETHOD"][0] == search.sid
    assert model.aero.rho_ref * search.density_ref.factors == pytest.approx(1.225)
    assert search.reduced_freq_velocity_ref.factors / search.mach_ref.factors == pytest.approx(340.294)
    assert set(model.spcs[1][0].node_ids) == {n for n, grid in model.nodes.items() if abs(grid.xyz[1]) < 0.01}


@pytest.mark.slow
def test_a_coupled_beam_bends_and_twists_as_in_the_analysis(beam):
    problem, x, model = beam
    stiffness = np.zeros((30, 30))
    for element in model.elements.values():
        p, length = element.pid_ref, element.Length()
        local, (e, g) = np.zeros((12, 12)), (p.mid_ref.e, p.mid_ref.g)
        for ends, rigidity in (([0, 6], e * p.A[0]), ([3, 9], g * p.j[0])):
            local[np.ix_(ends, ends)] = rigidity / length * np.array([[1, -1], [-1, 1]])
        cubic = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / length**3
        for ends, moment, arm in (([1, 5, 7, 11], p.i1[0], length), ([2, 4, 8, 10], p.i2[0], -length)):
            local[np.ix_(ends, ends)] = e * moment * cubic * np.outer([1, arm] * 2, [1, arm] * 2)
        turn = np.kron(np.eye(4), element.get_axes(model)[1][2:])
        turn = turn @ scipy.linalg.block_diag(rigid_link(element.wa), rigid_link(element.wb))
        first = 6 * (element.ga - 1)
        stiffness[first : first + 12, first : first + 12] += turn.T @ local @ turn
    added = model.dmigs["KCOUPLE"]
    rows, columns = (6 * (pairs[:, 0] - 1) + pairs[:, 1] - 1 for pairs in (added.GCi, added.GCj))
    plain = np.linalg.inv(stiffness[6:, 6:])[-6:, -6:]
    stiffness[rows, columns] += added.Real
    stiffness[columns, rows] += added.Real * (rows != columns)
    expected = examine(problem, x, lambda analysis: analysis[Airframe].structure.displacements(np.eye(30)[:, -6:]))[-6:]
    np.testing.assert_allclose(np.linalg.inv(stiffness[6:, 6:])[-6:, -6:], expected, atol=1e-6 * expected.max())
    assert plain[4, 2] != pytest.approx(expected[4, 2], rel=0.1)


def test_a_deck_for_modes_has_no_air(shell, tmp_path):
    model = read_back(*shell[:2], tmp_path, solution=103)
    assert (model.sol, len(model.caeros), len(model.flutters), len(model.methods)) == (103, 0, 0, 1)


@pytest.mark.slow
def test_goland_has_its_published_mass_and_its_fibres_run_forward(paper_designs, tmp_path):
    design = paper_designs[0]
    x = np.array(design["x"])
    model = read_back(da.get_problem("goland", mesh=(2, 2, 1)), x, tmp_path)
    assert mass_properties(model, sym_axis="no")[0] == pytest.approx(28.936, rel=1e-4)
    skins = [e for e in model.elements.values() if e.pid_ref.type == "PCOMP"]
    assert len(skins) == 160
    for element in skins:
        _, centre, along, across, normal = element.material_coordinate_system()
        thicknesses, angles = x[:12].reshape(2, 2, 3)[int(centre[2] > 0)]
        turned, angles = np.radians(element.pid_ref.thetas), np.radians(angles)
        fibres = np.outer(np.cos(turned), along) + np.outer(np.sin(turned), across)
        np.testing.assert_allclose(-fibres.T, [np.cos(angles), -np.sin(angles), 0 * angles], atol=1e-8)
        np.testing.assert_allclose([*element.pid_ref.thicknesses, normal[2]], [*thicknesses / 1000, 1])
        assert element.pid_ref.mids_ref[0].e11 == goland.CARBON.e1


def test_names_stay_harmless_and_numbers_fit_their_fields():
    deck, name = Deck(), "x\nENDDATA\r\nINCLUDE 'a' <b> é\udcff" * 9
    deck.comment(harmless(name))
    deck.add("GRID", 1, None, -1.234567891e-120, -1.234567891e20, np.float64(1))
    assert deck.lines[0].split() == ["$", harmless(name)[:78]]
    assert " ".join(deck.lines[1:]).split() == [
        "GRID*",
        "1",
        "0.00000000E+00",
        "-1.23456789E+20",
        "*",
        "1.00000000E+00",
    ]
