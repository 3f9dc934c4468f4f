from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.wing import Free, Material, Wall, WingProblem, read_wing, recover_stacks, replace
from diffaero.wing.checks import check_wing
from diffaero.wing.file import wing_text
from diffaero.wing.fixed import fixed_wing
from diffaero.wing.geometry import along
from diffaero.wing.parameters import Parametrization
from diffaero.wing.recovery import ANGLES, with_stacks

pytestmark = pytest.mark.usefixtures("quick_compiles")

DATA = Path(__file__).parents[1] / "data"
BEAM, X = DATA / "coupled_beam_wing.toml", np.array([1.5, 0.4])


def test_a_wall_is_split_where_its_count_of_plies_changes():
    wing, stacks = with_stacks(read_wing(BEAM), X, 0.25, ANGLES)
    # At the middles of the bays the skins are 1.4375, 1.3125, 1.1875 and 1.0625 mm thick.
    assert [(name, laid.start, laid.end, len(laid.angles)) for name, laid in stacks.items()] == [
        ("skins_1", 0, 0.5, 6),
        ("skins_2", 0.5, 1, 5),
    ]
    even, odd = wing.walls["skins_1"], wing.walls["skins_2"]
    assert (even.thickness, even.symmetric, even.angles + even.angles[::-1]) == (1.5, True, stacks["skins_1"].angles)
    assert (odd.thickness, odd.symmetric, odd.angles) == (1.25, False, stacks["skins_2"].angles)
    assert set(odd.angles) <= set(ANGLES)
    assert not Parametrization(wing).variables


def test_parts_that_take_up_a_wall_at_different_places_get_their_own_stacks():
    wing = read_wing(BEAM)
    patch = Wall("e-glass", ("upper_skin",), to=Free(0.2, 0.6), thickness=3.0)
    wing, stacks = with_stacks(replace(wing, walls={"skins_1": patch} | wing.walls), np.array([0.3, *X]), 0.25, [0, 45])
    check_wing(Parametrization(wing))
    found = [(*wing.walls[name].parts, laid.start, laid.end) for name, laid in stacks.items()]
    assert found == [("lower_skin", 0, 0.5), ("lower_skin", 0.5, 1), ("upper_skin", 0.3, 0.75), ("upper_skin", 0.75, 1)]
    assert wing.walls["skins_1"].material == "e-glass"


def test_a_saved_wing_is_read_back_exactly_whatever_its_names(tmp_path):
    wing, name = read_wing(DATA / "kinked_shell_wing.toml"), 'a "b"\n[solver] é'
    walls = wing.walls | {"webs": replace(wing.walls["webs"], material=name)}
    wing = replace(wing, materials={name: Material(2700.0, modulus=Free(6e10, 8e10))}, walls=walls)
    fixed = fixed_wing(wing, np.array([100 / 3, 1.7, 7e10]))
    (tmp_path / "wing.toml").write_text(wing_text(fixed), "utf-8")
    assert read_wing(tmp_path / "wing.toml") == fixed
    assert (fixed.walls["upper_skin"].plies[0].angle, fixed.materials[name].modulus) == (100 / 3, 7e10)
    assert fixed.walls["lower_skin"].thickness == (1.7, 1.0)


def test_places_and_curves_stay_on_their_sections_when_a_span_has_changed():
    wing = read_wing(BEAM)
    inner, outer = wing.planform.sections
    wing = replace(wing, planform=replace(wing.planform, sections=(inner, replace(outer, span=Free(0.5, 3.5)))))
    fixed = Parametrization(fixed_wing(wing, np.array([3.0, *X]))).middle
    # The mass was a fifth of the way along the outer section, and the skins 1.25 mm thick at the kink.
    assert 5 * fixed.masses[0].span == pytest.approx(2.6)
    found = along(fixed.walls["skins"].thickness, np.array([0, 1, 2, 3.5, 5]) / 5)
    np.testing.assert_allclose(found, [1.5, 1.375, 1.25, 1.125, 1], rtol=3e-3)


@pytest.mark.parametrize(
    ("ply", "angles", "message"),
    [
        (0, ANGLES, "ply is 0"),
        (np.nan, ANGLES, "ply is nan"),
        (0.001, ANGLES, "Give a thicker ply"),
        (0.125, [], "angles is not a list"),
        (0.125, np.array(45), "angles is not a list"),
        (0.125, "0,45", "angles is not a list"),
        (0.125, [0, [45, 90]], "An entry of angles"),
        (0.125, range(10**9), "angles is not a list"),
    ],
)
def test_mistakes_are_refused(ply, angles, message):
    with pytest.raises(da.InputError, match=message):
        with_stacks(read_wing(BEAM), X, ply, angles)


def test_there_must_be_something_to_recover():
    with pytest.raises(da.InputError, match="no lamination parameters"):
        recover_stacks(da.get_problem("zdt1"), None)
    with pytest.raises(da.InputError, match="no lamination parameters"):
        with_stacks(with_stacks(read_wing(BEAM), X, 0.5, [0])[0], X, 0.5, [0])


@pytest.mark.slow
def test_the_parameters_of_a_real_stack_give_the_same_wing_again():
    wing, half = read_wing(BEAM), np.radians([30, -45, 0, 75])
    terms = np.array([f(k * half) for k in (2, 4) for f in (np.cos, np.sin)])
    skins = Wall("carbon-as4", thickness=1.0, in_plane=terms.mean(axis=1), bending=terms @ [37, 19, 7, 1] / 64)
    recovery = recover_stacks(WingProblem(replace(wing, walls=wing.walls | {"skins": skins})), None)
    assert recovery.stacks["skins_1"].angles == (30, -45, 0, 75, 75, 0, -45, 30)
    for name in ("mass", "frequencies", "pull_up_tip_twist", "buckling"):
        np.testing.assert_allclose(recovery.after[name], recovery.before[name], rtol=1e-8)
    assert not recovery.broken


@pytest.mark.slow
def test_the_command_names_what_breaks_and_writes_a_wing_that_can_be_analysed(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "diffaero.wing.WingProblem.find_warnings", lambda wing, x: [f"Mass: {wing.analyze(x)['mass']:.5g}"]
    )
    result = CliRunner().invoke(app, ["recover", str(BEAM), "1.5,0.4", "--ply", "0.25", "--angles", "0,45,-45,90"])
    before, after = next(line for line in result.stdout.splitlines() if line.startswith("mass")).split()[-2:]
    assert float(before) < read_wing(BEAM).constraints["mass"].at_most < float(after)
    assert f"Mass: {after}" in caplog.messages
    assert "g_mass" in caplog.text
    assert "g_deflection" not in caplog.text
    assert f"mass [kg]: {after}" in CliRunner().invoke(app, ["analyze", "coupled_beam_wing-plies.toml"]).stdout
