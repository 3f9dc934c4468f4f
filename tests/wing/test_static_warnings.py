"""The warnings of a wing's static analyses. Most of these tests make up the outputs, and so compile nothing."""

import re
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.physics.aero.stall import stall_lift
from diffaero.wing import (
    Aero,
    Aircraft,
    Box,
    Case,
    Flutter,
    Free,
    Fuel,
    Limit,
    Mesh,
    Planform,
    Section,
    Shell,
    Tube,
    Wall,
    Wing,
    WingProblem,
    read_wing,
    replace,
)
from diffaero.wing.aerodynamics import Precomputed
from diffaero.wing.analyses import ANALYSES
from diffaero.wing.analyses.base import Analyzed
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.criteria import Criteria
from diffaero.wing.file import as_if_read
from diffaero.wing.parameters import Parametrization

UNSAFE = Path(__file__).parents[1] / "data" / "unsafe-wings"
WING = Wing(
    Planform(1.0, [Section(5.0)], thickness_ratio=0.15),
    Tube(),
    {"tube": Wall("aluminium-7075", thickness=Free(1, 100))},
    aircraft=Aircraft(mass=300),
    cases={"cruise": Case(speed=40), "pull_up": Case(speed=60, load_factor=4)},
)
SOUND_CASE = {
    "section_lift": 0.5,
    "lift_coefficient": 0.4,
    "divergence_ratio": 0.1,
    "deflection": 0.1,
    "tip_twist": 1.0,
    "failure": 0.5,
    "buckling": 0.5,
}
BOX_WALLS = {"all": Wall("aluminium-7075", parts=("skins", "spars"), thickness=Free(1, 100))}


def warnings_of(wing=WING, x=2.0, **made_up):
    """Of every analysis but that of flutter, for sound outputs with these in their place."""
    parametrization = Parametrization(as_if_read(wing))
    x = np.array([x])
    outputs = {f"{case}_{name}": value for case in wing.cases for name, value in SOUND_CASE.items()}
    outputs |= {"mass": 10.0, "fuel_burn": 50.0, "fuel_fill": 0.5} | made_up
    arrays = {name: np.asarray(value) for name, value in outputs.items()}
    result = Analyzed(parametrization, Precomputed(), x, parametrization.plain_at(x), arrays)
    return [warning for kind in ANALYSES if kind is not Stability for warning in kind.warnings(result)]


def subjects(warnings):
    return [warning.partition(":")[0] for warning in warnings]


def with_remedy(wing, warning):
    """The wing with the warning's constraints pasted in, which must not clash with its own."""
    lines = re.findall(r"\w+ = \{.*?\}", warning)
    assert lines
    pasted = {key: Limit(**limit) for key, limit in tomllib.loads("\n".join(lines)).items()}
    mended = as_if_read(replace(wing, constraints=wing.constraints | pasted))
    Criteria.of(Parametrization(mended).middle)
    return mended


def test_a_sound_design_has_none_and_warnings_use_no_jax():
    assert warnings_of() == []
    events = []

    def listen(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with jax.transfer_guard("disallow_explicit"):
            found = warnings_of(cruise_section_lift=3, pull_up_deflection=2, pull_up_failure=2)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert subjects(found) == ["Stall", "Large deflection", "Failure"]
    assert not events


@pytest.mark.parametrize(
    ("reynolds", "mach", "thickness", "camber", "measured"),
    [
        (6e6, 0.15, 0.12, 0.0, 1.61),  # NACA 0012: Ladson, NASA TM 4074.
        (2e5, 0.05, 0.091, 0.038, 1.30),  # The rest are NeuralFoil's. Eppler 387.
        (5e5, 0.05, 0.10, 0.055, 1.73),  # SG6043.
        (1e6, 0.05, 0.12, 0.018, 1.49),  # NACA 23012.
        (1e6, 0.05, 0.12, -0.018, 1.15),  # The same, inverted.
        (1e6, 0.05, 0.164, 0.026, 1.60),  # FX 61-163.
    ],
)
def test_the_stall_is_near_that_of_real_sections(reynolds, mach, thickness, camber, measured):
    assert stall_lift(reynolds, mach, thickness, camber, 1.0) == pytest.approx(measured, rel=0.16)


@given(st.floats(1e3, 1e8), st.floats(0, 0.9), st.floats(0.01, 0.5), st.floats(0, 0.2), st.floats(0.2, 1))
def test_stall_comes_sooner_against_the_camber_and_at_a_higher_mach_number(reynolds, mach, thickness, camber, cosine):
    lift = stall_lift(reynolds, mach, thickness, camber, cosine)
    assert 0 < stall_lift(reynolds, mach, thickness, -camber, cosine) <= lift
    assert stall_lift(reynolds, mach + 0.05, thickness, camber, cosine) <= lift


def test_a_cambered_wing_stalls_sooner_inverted():
    wing = replace(WING, planform=replace(WING.planform, camber=0.04))
    assert warnings_of(wing, pull_up_section_lift=1.5) == []
    (warning,) = warnings_of(wing, pull_up_section_lift=1.5, pull_up_lift_coefficient=-1.3)
    assert warning.startswith("Stall: the section lift coefficient reaches -1.50 in cases.pull_up")


def test_a_swept_wing_stalls_sooner():
    swept = replace(WING, planform=replace(WING.planform, sections=[Section(5.0, sweep=-40)]))
    assert warnings_of(pull_up_section_lift=1.4) == []
    assert subjects(warnings_of(swept, pull_up_section_lift=1.4)) == ["Stall"]


@pytest.mark.parametrize("output", ["section_lift", "deflection"])
@pytest.mark.parametrize("limited", [None, "", "cruise_"])
def test_several_cases_give_one_warning_whose_remedy_can_be_pasted_and_ends_it(output, limited):
    wing = WING if limited is None else replace(WING, constraints={limited + output: Limit(at_most=9)})
    (warning,) = warnings_of(wing, **{f"cruise_{output}": 2.0, f"pull_up_{output}": 2.5})
    assert "in cases.pull_up (and likewise in cruise)" in warning
    limits = with_remedy(wing, warning).constraints
    on_the_limits = {f"{case}_{output}": limits.get(f"{case}_{output}", limits.get(output)) for case in wing.cases}
    assert warnings_of(wing, **{name: limit.at_most for name, limit in on_the_limits.items()}) == []
    assert warnings_of(wing, **{name: 1.15 * limit.at_most for name, limit in on_the_limits.items()})


@pytest.mark.parametrize(
    ("flutter", "made_up", "words"),
    [
        (None, {"pull_up_deflection": 0.99, "cruise_deflection": 0.9}, None),
        (None, {"pull_up_deflection": 1.35}, r"1\.35 m, 27 % of the semispan.*holds to 20 %\. Put"),
        (Flutter(), {"pull_up_deflection": 1.35}, "27 %.*flutter speed is unsafe"),
        (Flutter(), {"pull_up_deflection": 0.99, "cruise_deflection": 0.49}, None),
        (Flutter(), {"cruise_deflection": 0.6}, r"0\.6 m at 1 g, and beyond 0\.5 m the flutter speed is unsafe"),
    ],
)
def test_large_deflection(flutter, made_up, words):
    found = warnings_of(replace(WING, flutter=flutter), **made_up)
    assert subjects(found) == (["Large deflection"] if words else [])
    assert not words or re.search(words, found[0])


def test_large_twist():
    (warning,) = warnings_of(pull_up_tip_twist=-20)
    assert warning.startswith("Large twist: the load twists the tip by -20°")
    assert "pull_up_tip_twist" in with_remedy(WING, warning).constraints


@pytest.mark.parametrize(
    ("mach", "korn_factor", "words"),
    [
        (0.66, None, None),
        (0.85, None, r"diverges at 0\.67, or 0\.75 with supercritical.*korn_factor"),
        (0.79, 0.95, None),
        (0.81, 0.95, r"diverges at 0\.75\. More than 0\.05 beyond"),
    ],
)
def test_drag_divergence_follows_korns_equation(mach, korn_factor, words):
    wing = replace(WING, cases={"cruise": Case(mach=mach)}, aero=Aero(korn_factor=korn_factor))
    found = warnings_of(wing, cruise_lift_coefficient=-0.5)
    assert subjects(found) == (["Drag divergence"] if words else [])
    assert not words or re.search(words, found[0])


@pytest.mark.parametrize(
    ("speed", "changes", "words"),
    [
        (3, {}, None),
        (1, {}, r"68,\d\d\d.*Below 100,000"),
        (3, {"objectives": {"cruise_power": "minimize"}}, "Below 500,000"),
        (3, {"fuel": Fuel(range=1e5, consumption=1e-5)}, "Below 500,000"),
        (10, {"objectives": {"cruise_power": "minimize"}}, None),
        (200, {"aero": Aero(laminar_share=0.9)}, None),
        (200, {"aero": Aero(laminar_share=0.9), "constraints": {"cruise_drag": Limit(at_most=1)}}, r"below 0\.73"),
    ],
)
def test_the_reynolds_number_is_pointed_out_where_drag_counts_or_is_far_off(speed, changes, words):
    found = warnings_of(replace(WING, cases={"cruise": Case(speed=speed)}, **changes))
    assert subjects(found) == (["Reynolds number"] if words else [])
    assert not words or re.search(words, found[0])


def test_a_case_past_divergence_says_why_its_outputs_are_nan():
    blank = {f"cruise_{name}": np.nan for name in SOUND_CASE} | {"fuel_burn": np.nan, "fuel_fill": np.nan}
    wing = replace(WING, fuel=Fuel(range=1e6, consumption=1e-5))
    (warning,) = warnings_of(wing, **blank | {"cruise_divergence_ratio": 1.3})
    assert re.match(r"Divergence: .* 1\.3 times .*cases\.cruise.*NaN", warning)
    (warning,) = warnings_of(wing, **blank | {"cruise_divergence_ratio": 0.1})
    assert re.match("Range: no load of fuel flies 1,000 km.*NaN", warning)


@pytest.mark.parametrize(
    ("subject", "made_up"),
    [
        ("Failure", {"pull_up_failure": 1.2, "cruise_failure": 1.1}),
        ("Buckling", {"pull_up_buckling": 10}),
        ("Fuel volume", {"fuel_fill": 1.5}),
        ("Divergence", {"pull_up_divergence_ratio": 0.9}),
    ],
)
@pytest.mark.parametrize("constraints", [{}, {"cruise_failure": Limit(at_most=1)}, {"buckling": Limit(at_least=0.1)}])
def test_what_no_constraint_forbids_is_pointed_out_until_one_does(subject, made_up, constraints):
    wing = replace(WING, fuel=Fuel(mass=50), constraints=constraints)
    (warning,) = warnings_of(wing, **made_up)
    assert warning.startswith(f"{subject}: ")
    assert warnings_of(with_remedy(wing, warning), **made_up) == []


def test_fuel_in_the_fuselage_need_not_fit_the_wing():
    assert warnings_of(replace(WING, fuel=Fuel(mass=50, in_wing=False)), fuel_fill=1.5) == []


@pytest.mark.parametrize(
    ("x", "words"),
    [(90, "in walls.tube, .* 180 mm thick together, and there is room for 150 mm"), (-1, "tube_thickness is -1")],
)
def test_an_impossible_design_has_one_warning_with_its_cause(x, words):
    (warning,) = warnings_of(x=x, mass=np.nan)
    assert re.match(f"Impossible design: .*{words}", warning)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"mesh": Mesh(strips=6, elements=4, boxes=1)}, []),
        ({"mesh": Mesh(strips=6), "objectives": {"cruise_drag": "minimize"}}, ["Coarse mesh"]),
        ({"mesh": Mesh(strips=3)}, ["Coarse mesh"]),
        ({"mesh": Mesh(elements=3)}, ["Coarse mesh"]),
        ({"mesh": Mesh(boxes=2), "planform": Planform(1.0, [Section(5.0)], camber=0.02)}, ["Coarse mesh"]),
        ({"structure": Box(), "walls": BOX_WALLS}, []),
        ({"structure": Box(), "walls": BOX_WALLS, "planform": Planform(1.0, [Section(2.0)])}, ["Short beam"]),
        ({"aero": Aero(method="strips"), "cases": {"a": Case(mach=0.4), "b": Case(mach=0.5)}}, ["Compressibility"]),
    ],
)
def test_the_limits_of_the_mesh_and_of_the_models(changes, expected):
    assert subjects(warnings_of(replace(WING, **changes))) == expected


@pytest.mark.parametrize(("thickness", "expected"), [(26, []), (28, ["Thick walls"])])
def test_a_shell_is_thin_up_to_a_fifth_of_the_boxs_depth(thickness, expected):
    walls = {"all": Wall("aluminium-7075", parts=("skins", "spars", "ribs"), thickness=Free(1, 100))}
    assert subjects(warnings_of(replace(WING, structure=Shell(), walls=walls), x=thickness)) == expected


def test_a_transonic_wing_without_wave_drag_warns(quick_compiles):
    problem = da.get_problem(UNSAFE / "transonic.toml")
    (warning,) = [found for found in problem.warnings(problem.lower) if found.startswith("Drag divergence")]
    assert "Mach number is 0.85" in warning
    assert "0.75 with supercritical" in warning


@pytest.mark.slow
def test_the_wing_of_patil_hodges_and_cesnik_warns_that_its_flutter_speed_is_unsafe(quick_compiles):
    problem = da.get_problem(UNSAFE / "hale.toml")
    (warning,) = [found for found in problem.warnings(problem.lower) if found.startswith("Large deflection")]
    assert re.search("27 % of the semispan.*flutter speed is unsafe", warning)


@pytest.mark.slow
def test_an_optimum_past_the_stall_warns_and_the_remedy_mends_it(quick_compiles):
    wing = read_wing(UNSAFE / "stall.toml")
    problem = WingProblem(wing)
    stalled = da.minimize(problem, max_evals=500).x[0]
    (warning,) = [found for found in problem.warnings(stalled) if found.startswith("Stall")]
    mended = WingProblem(with_remedy(wing, warning))
    result = da.minimize(mended, max_evals=500)
    assert result.feasible
    assert "Stall" not in subjects(mended.warnings(result.x[0]))


def test_a_box_beam_that_deepens_outboard_warns_of_its_webs():
    def found(thickness_ratio):
        planform = replace(WING.planform, thickness_ratio=thickness_ratio)
        return warnings_of(replace(WING, planform=planform, structure=Box(), walls=BOX_WALLS))

    assert found([0.15, 0.1]) == found([0.15, 0.16]) == []
    # At the root, the moment over the shear is half the semispan, in which the depth grows by 25 %.
    assert subjects(found([0.1, 0.15])) == ["Deepening box"]
    assert "about 24 %" in found([0.1, 0.15])[0]


@pytest.mark.parametrize(("lift", "expected"), [(3600.0, []), (3000.0, ["Not trimmed"]), (5000.0, ["Not trimmed"])])
def test_a_range_at_a_lift_that_is_not_the_weight_warns(lift, expected):
    cases = {"cruise": Case(speed=40, lift_coefficient=0.4)}
    wing = replace(WING, cases=cases, fuel=Fuel(mass=50, consumption=1e-5))
    assert subjects(warnings_of(wing, cruise_lift=lift, gross_mass=400.0)) == expected


def test_strips_warn_of_a_case_that_is_too_fast_for_them():
    cases = {"cruise": Case(speed=100), "dive": Case(speed=170)}
    (found,) = warnings_of(replace(WING, cases=cases, aero=Aero(method="strips")))
    assert found.startswith("Compressibility: cases.dive is at Mach 0.50")


@pytest.mark.parametrize(
    ("shells", "failure", "expected"), [((1, 1, 1), 0.8, []), ((1, 1, 1), 0.9, ["Coarse mesh"]), ((2, 2, 1), 0.9, [])]
)
def test_a_shell_box_near_failure_needs_two_elements_in_a_cell(shells, failure, expected):
    walls = {"all": replace(BOX_WALLS["all"], parts=("skins", "spars", "ribs"))}
    wing = replace(WING, structure=Shell(), walls=walls, mesh=Mesh(shells=shells))
    assert subjects(warnings_of(wing, pull_up_failure=failure)) == expected
