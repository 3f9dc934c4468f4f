import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.wing import Case, WingProblem, export, read_wing, replace

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[2] / "data"
SHELL, BEAM = DATA / "kinked_shell_wing.toml", DATA / "coupled_beam_wing.toml"


def run(*words):
    return CliRunner().invoke(app, ["export", *map(str, words)])


def test_a_beam_is_read_by_meshio_and_its_strains_add_up_to_its_rotations(tmp_path):
    assert run(BEAM, "1.5,0.4", "--out", tmp_path / "wing.vtk").exit_code == 0
    mesh = meshio.read(tmp_path / "wing.vtk")
    np.testing.assert_array_equal(mesh.cells_dict["line"], [[0, 1], [1, 2], [2, 3], [3, 4]])
    # The inner two bays lie along y, and are 1 m long.
    _, twist, upward, _ = mesh.cell_data["pull_up_strain"][0][:2].sum(axis=0)
    np.testing.assert_allclose(mesh.point_data["pull_up_rotation"][2, :2], [upward, twist], rtol=1e-9)
    assert twist < 0 < upward
    for name in ("pull_up_displacement", "mode_1"):
        assert np.all(np.diff(np.abs(mesh.point_data[name][:, 2])) > 0)


@pytest.mark.slow
def test_goland_has_its_own_deflection_and_modes_and_bends_its_skins(wing, paper_designs, tmp_path):
    x = np.array(paper_designs[0]["x"])
    export(wing, x, tmp_path / "wing.vtu")
    mesh, outputs = meshio.read(tmp_path / "wing.vtu"), wing.analyze(x)
    assert mesh.cells_dict["quad"].shape == (92, 4)
    heights = mesh.point_data["cruise_displacement"][:, 2].reshape(-1, 2).mean(axis=1)
    assert heights.max() == pytest.approx(float(outputs["deflection"]), rel=1e-6)
    for index in range(3):
        found, expected = mesh.point_data[f"mode_{index + 1}"][6:].ravel(), np.ravel(outputs["mode_shapes"][index])
        np.testing.assert_allclose(found * np.sign(found @ expected), expected, atol=1e-3 * np.abs(expected).max())
    part, bay, strain = (mesh.cell_data[name][0] for name in ("part", "bay", "cruise_strain"))
    assert strain[(part == 1) & (bay == 1), 0].max() < 0 < strain[(part == 0) & (bay == 1), 0].min()


@pytest.mark.slow
def test_a_case_past_divergence_is_blank_and_names_stay_plain(tmp_path, caplog):
    wing = read_wing(BEAM)
    forward = replace(wing.planform, sections=[replace(section, sweep=-40) for section in wing.planform.sections])
    cases = {"böe": Case(speed=20, angle_of_attack=1), "dive": Case(speed=300, angle_of_attack=1)}
    export(WingProblem(replace(wing, planform=forward, cases=cases)), [1, 0], tmp_path / "wing.vtu")
    arrays = meshio.read(tmp_path / "wing.vtu").point_data
    assert np.isfinite(arrays["b%C3%B6e_displacement"]).all()
    assert np.isnan(arrays["dive_displacement"]).all()
    assert "dive_displacement" in caplog.text


@pytest.mark.slow
def test_a_design_saved_as_a_wing_file_has_the_same_outputs(tmp_path):
    (tmp_path / "designs.csv").write_text("1,1\n33.3333333333333,1.7\n")
    assert run(SHELL, tmp_path / "designs.csv", "--row", 2, "--out", tmp_path / "one.toml").exit_code == 0
    saved = da.get_problem(tmp_path / "one.toml")
    found = saved.analyze(saved.lower)
    for name, value in da.get_problem(SHELL).analyze(np.array([33.3333333333333, 1.7])).items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("goland --out taken.bdf", "exists already"),
        ("goland --out nowhere/wing.bdf", "its folder does not"),
        ("goland --out wing.bfd", "Did you mean .bdf"),
        ("goland --out wing.bdf --solution 101", "Give 103 or 145"),
        ("goland --out wing.vtu --solution 103", "for a Nastran deck"),
        ("zdt1 --out wing.bdf", "zdt1 has no structure"),
    ],
)
def test_mistakes_are_refused_and_nothing_is_written(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("taken.bdf").write_text("mine")
    result = run(*words.split())
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_bad_designs_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    problem = da.get_problem(BEAM)
    for x in (None, [1.0], [1.0, np.nan], np.ones((2, 2)), "ab"):
        with pytest.raises(da.InputError, match="Give 2 finite numbers"):
            export(problem, x, tmp_path / "wing.bdf")
    with pytest.raises(da.InputError, match="path is None"):
        export(problem, [1.5, 0.4], None)
    with pytest.raises(da.InputError, match="Make them thinner"):
        export(problem, [90.0, 0.4], tmp_path / "wing.toml")
    with pytest.raises(da.InputError, match="cannot be built"):
        export(problem, [90.0, 0.4], tmp_path / "wing.vtu")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(da.InputError, match=r"diffaero\[vtk\]"):
        export(problem, [1.5, 0.4], tmp_path / "wing.vtu")
    assert not list(tmp_path.iterdir())
