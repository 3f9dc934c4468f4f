import re
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.runs.auto import choose
from diffaero.wing import (
    Box,
    Case,
    Free,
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
from diffaero.wing.file import SHIPPED, checksum_of, shipped_text
from diffaero.wing.parameters import Parametrization
from diffaero.wing.problem import _refined

FORMAT_1 = Path(__file__).parents[1] / "data" / "wing-format-1.toml"
TEXT = FORMAT_1.read_text()
TUBE = Wing(Planform(1.0, [Section(5.0)]), Tube(), {"tube": Wall("aluminium-7075", thickness=Free(1, 5))})


@pytest.fixture(autouse=True)
def nothing_compiled(monkeypatch):
    """Reading and checking a wing must not use JAX at all. What comes after them is left out."""
    monkeypatch.setattr("diffaero.wing.problem.precompute", lambda parametrization: Precomputed())
    events = []

    def listen(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_a_file_of_format_1_keeps_its_meaning():
    description = da.get_problem(FORMAT_1).description
    assert [(v.name, v.lower, v.upper, v.unit) for v in description.variables] == [
        ("fibre", -20, 40, "deg"),
        ("gauge_1", 1, 4, "mm"),
        ("gauge_2", 1, 4, "mm"),
        ("section_2_span", 2, 4, "m"),
        ("twist_2", -3, 1, "deg"),
        ("upper_skin_in_plane_1", -1, 1, ""),
        ("spars_thickness", 1, 2, "mm"),
    ]
    assert [(o.name, o.unit, o.maximize) for o in description.objectives] == [
        ("fuel_burn", "kg", False),
        ("frequency_1", "Hz", True),
    ]
    assert " ".join(description.constraints) == (
        "g_pull_up_failure g_cruise_failure g_pull_up_tip_twist_at_least g_pull_up_tip_twist_at_most "
        "g_flutter_damping g_equilibrium g_upper_skin_in_plane g_upper_skin_bending g_upper_skin_stack"
    )
    # Stored runs hold this, and would not resume if it changed.
    assert dict(description.options) == {"checksum": "w183104a7bf8f8795"}


@pytest.mark.parametrize(
    ("old", "new", "key", "remedy"),
    [
        ("format = 1", "", "format", "format = 1"),
        ("format = 1", "format = 2", "format 2", "Upgrade"),
        ("root_chord", "root_cord", "planform key 'root_cord'", "Did you mean root_chord"),
        ("[aircraft]", "[aircarft]", "'aircarft'", "Did you mean aircraft"),
        ("load_factor", "loadfactor", "cases.pull_up key", "Did you mean load_factor"),
        ("upper = 40", "uper = 40", "variables.fibre key", "Did you mean upper"),
        ('kind = "box"', 'kind = "beam"', "structure.kind is 'beam'", '"tube", "box", "shell"'),
        ('kind = "box"', "", "structure.kind is missing", '"tube", "box", "shell"'),
        ('kind = "box"', 'kind = "shell"', "structure key 'rib_pitch'", "Choose from"),
        ("root_chord = 1.2", "", "planform.root_chord is missing", "Give a number"),
        ("root_chord = 1.2", "root_chord = true", "planform.root_chord is True", "Give a number"),
        ("root_chord = 1.2", "root_chord = [1, 2]", "planform.root_chord is [1, 2]", "Give a number"),
        ("root_chord = 1.2", 'root_chord = "1.2 m"', "planform.root_chord", "Give a number"),
        ("root_chord = 1.2", 'root_chord = "gauge"', "planform.root_chord takes one", "Remove count"),
        ("strips = 6", "strips = 6.5", "mesh.strips is 6.5", "whole number from 1 to 200"),
        ("symmetric = true", 'symmetric = "yes"', "walls.inner_skins.symmetric", "true or false"),
        ('= "minimize"', '= "minimise"', "objectives.fuel_burn", '"minimize", "maximize"'),
        ("failure = { at_most = 1 }", "failure = 1", "constraints.failure is 1", "{ at_most = 1 }"),
        ("root_chord = 1.2", "root_chord = 0", "planform.root_chord is 0", "above 0, in m"),
        ("root_chord = 1.2", "root_chord = nan", "planform.root_chord is nan", "above 0"),
        ("taper = 0.5", "taper = { lower = 0, upper = 1 }", "sections[1].taper can be 0", "above 0"),
        ("span = 3,", "span = -3,", "sections[0].span is -3", "above 0"),
        ("span = 0.3", "span = -0.3", "masses[0].span is -0.3", "at least 0"),
        ("sweep = 10", "sweep = 90", "sections[1].sweep is 90", "at most 80"),
        ("gauge + 0.2", "gauge - 0.6", "upper_skin.thickness can be -0.1", "above 0"),
        ("mach = 0.2", "mach = 1.2", "cases.cruise.mach is 1.2", "below 0.95"),
        ("speed = 70", "speed = 400", "cases.pull_up: speed", "Mach 0.95"),
        ("speed = 70", "speed = 70\nmach = 0.2", "cases.pull_up", "just one of: mach, speed"),
        ("[0.2, 0.6]", "[0.6, 0.2]", "structure.spars", "aft of the one before"),
        ("[0.2, 0.6]", "[0.2, { lower = 0.1, upper = 0.7 }]", "structure.spars", "aft of the one before"),
        ("[0.2, 0.6]", "[0.2, 0.4, 0.6]", "structure.spars has 3", 'kind = "shell"'),
        ("[1, 0.5]", "[100, 100]", "walls.lower_skin", "Make them thinner"),
        ("lower = -20", "lower = 50", "variables.fibre", "Swap them"),
        ("lower = -20,", "", "variables.fibre", "Give lower and upper"),
        ('"fibre + 45"', '"fiber + 45"', "walls.inner_skins.angles", "Did you mean fibre"),
        ('"fibre + 45"', '"fibre * gauge"', "walls.inner_skins.angles", "a sum of variables"),
        ("[variables]", "[variables]\nspare = { values = [1] }", "variables.spare is not used", "remove it"),
        ("carbon-as4", "carbon-as5", "walls.inner_skins", "Did you mean carbon-as4"),
        ("modulus = 70e9", "e1 = 70e9", "materials.alloy", "Give each of: e1, e2, g12"),
        ("modulus = 70e9", "modulus = 70_000", "materials.alloy: modulus is 70000", "Give it in Pa"),
        ("strength = 300e6", "strength = 300", "materials.alloy: strength is 300", "Give it in Pa"),
        ("density = 2700", "density = 2.7", "materials.alloy: density is 2.7", "Give it in kg/m³"),
        ("strength = 300e6", "", "constraints.failure", "Give every material its strengths"),
        ('"tsai-wu"', '"von-mises"', "walls.inner_skins", "For plies"),
        ('parts = ["skins"]', "", "walls.inner_skins", "list its parts"),
        ('parts = ["skins"]', 'parts = ["ribs"]', "walls.inner_skins", "Unknown part 'ribs'"),
        ("to = 0.5", "", "walls.lower_skin.to", "from root to tip"),
        ("[walls.spars]", "[walls.rear_spar]", "No wall covers front_spar", "[walls.front_spar]"),
        ("bending = [0, 0, 0, 0]", "bending = [0, 0]", "walls.upper_skin", "Give 4"),
        ("range = 1e6", "range = 1e6\nmass = 50", "fuel", "just one of: mass, range"),
        ("consumption = 8e-6", "consumption = 0.5", "fuel.consumption is 0.5", "kg/(N s)"),
        ('case = "cruise"', 'case = "cruse"', "fuel", "Did you mean cruise"),
        ("[0.1, 0.6]", "[0.6, 0.1]", "fuel: tank", "two rising fractions"),
        ("[cases.cruise]", '[cases."=cruise"]', "cases: '=cruise'", "letters, digits"),
        ("required_speed = 120", "required_speed = 220", "flutter: required_speed", "200.0 m/s"),
        ("max_speed = 200", "max_speed = 400", "flutter: max_speed", "Mach 0.9"),
        ("required_speed = 120", "", "constraints.flutter_damping", "Give flutter.required_speed"),
        ("elements = 6", "elements = 1", "mesh.elements is 1", "2 at least"),
        ("strips = 6\nboxes = 2", "strips = 200\nboxes = 8", "mesh has 1,600 boxes", "limit of 1,000"),
        ("count = 2", "count = 1_000_000", "variables.gauge.count", "from 1 to 200"),
        ("fuel_burn =", "fuelburn =", "objectives.fuelburn", "Did you mean fuel_burn"),
        ("frequency_1", "frequency_5", "objectives.frequency_5", "Unknown output"),
        ("frequency_1", "frequencies", "objectives.frequencies", "frequency_1"),
        ("pull_up_tip_twist", "tip_twist", "constraints.tip_twist", "as in pull_up_tip_twist"),
        ("at_least = -2", "at_least = 3", "constraints.pull_up_tip_twist", "a band"),
        ("[constraints]", "[constraints]\ncruise_failure = { at_most = 2 }", "cruise_failure is limited twice", "Keep"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(old, new, key, remedy, tmp_path, nothing_compiled):
    assert old in TEXT
    path = tmp_path / "mine.toml"
    path.write_text(re.sub(f"(?<!of ){re.escape(old)}", lambda _: new, TEXT, count=1))
    with pytest.raises(da.InputError) as refusal:
        da.get_problem(path)
    assert [part for part in (str(path), key, remedy) if part not in str(refusal.value)] == []
    assert nothing_compiled == []


def test_a_wall_thicker_than_its_tube_s_radius_is_refused():
    with pytest.raises(da.InputError, match=r"walls\.tube.*room for 120 mm"):
        WingProblem(replace(TUBE, walls={"tube": Wall("aluminium-7075", thickness=61)}))


def test_sizes_that_are_each_allowed_are_refused_together():
    walls = {"tube": Wall("e-glass", thickness=1.0, angles=(0.0,) * 200, symmetric=True)}
    with pytest.raises(da.InputError, match=r"400 plies.*6,800,000 checks of strength, over the limit"):
        WingProblem(replace(TUBE, walls=walls, mesh=Mesh(elements=1000)))


def test_python_builds_the_same_wing_as_a_file(tmp_path):
    (tmp_path / "tube.toml").write_text(
        'format = 1\nstructure.kind = "tube"\nplanform = { root_chord = 1, sections = [{ span = 5 }] }\n'
        'walls.tube = { material = "aluminium-7075", thickness = { lower = 1, upper = 5 } }'
    )
    assert WingProblem(TUBE).wing == read_wing(tmp_path / "tube.toml")
    with_arrays = replace(TUBE, planform=Planform(np.float64(1), (Section(np.int64(5)),), twist=np.zeros(2)))
    assert WingProblem(with_arrays).wing.planform.twist == (0, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"structure": "tube"}, "structure is 'tube'"), ({"structure": Box()}, "Unknown part"), ({"mesh": print}, "hold")],
)
def test_python_s_mistakes_are_refused_too(changes, message):
    with pytest.raises(da.InputError, match=message):
        WingProblem(replace(TUBE, **changes))


def test_only_a_change_of_meaning_keeps_a_run_from_making_its_problem_again(tmp_path):
    path, options = tmp_path / "mine.toml", dict(da.get_problem(FORMAT_1).description.options)
    path.write_bytes(f"# A remark\n{TEXT}".replace("\n", "\r\n").replace("600", "600.0").encode("utf-16"))
    assert dict(da.get_problem(path, **options).description.options) == options
    path.write_text(TEXT.replace("mass = 600", "mass = 600.001"))
    with pytest.raises(da.InputError, match="has changed since the run began"):
        da.get_problem(path, **options)


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=3), st.lists(st.floats(0, 1), min_size=2, max_size=2))
def test_a_sum_of_variables_has_its_value_and_stays_within_its_bounds(factors, x):
    a, b, c = factors
    planform = Planform(1.0, (Section(5.0),), twist=f"{a:+} * a {b:+}*b{c:+} - a")
    variables = {"a": Free(0, 1), "b": Free(0, 1)}
    numbers = Parametrization(replace(TUBE, planform=planform, variables=variables))
    twist = numbers.at(np.array([*x, 2.0])).planform.twist
    assert twist == pytest.approx((a - 1) * x[0] + b * x[1] + c)
    assert numbers.lowest.planform.twist - 1e-12 <= twist <= numbers.highest.planform.twist + 1e-12


def test_every_shipped_wing_is_sound_and_its_own(tmp_path):
    checksums = set()
    for name in SHIPPED:
        (tmp_path / "wing.toml").write_text(shipped_text(name))
        checksums.add(checksum_of(da.get_problem(tmp_path / "wing.toml").wing))
    assert len(checksums) == len(SHIPPED)


@pytest.mark.parametrize(
    ("changes", "optimizer"),
    [
        ({}, "lbfgsb"),
        ({"objectives": {"mass": "minimize", "frequency_1": "maximize"}}, "tandem"),
        ({"walls": {"tube": Wall("aluminium-7075", thickness=Free(values=[1, 2]))}}, "moha"),
        (
            {"walls": {"a": Wall("e-glass", ["tube"], Free(0.3, 0.6), 2), "b": Wall("e-glass", ["tube"], 1, 1)}},
            "moha",
        ),
    ],
)
def test_auto_descends_where_one_objective_has_every_derivative(changes, optimizer):
    problem = WingProblem(replace(TUBE, **changes))
    assert choose("auto", problem, {}, 4000, False).name == optimizer


def test_a_forgotten_aircraft_is_refused():
    with pytest.raises(da.InputError, match=r"cases\.cruise.*nothing to carry"):
        WingProblem(replace(TUBE, cases={"cruise": Case(speed=50)}))


@pytest.mark.parametrize(("ribs", "finer"), [(11, (4, 8, 4)), (101, (2, 4, 2))])
def test_the_second_check_stays_within_the_limits_of_the_mesh(ribs, finer):
    walls = {"all": Wall("aluminium-7075", parts=("skins", "spars", "ribs"), thickness=1.0)}
    wing = Wing(TUBE.planform, Shell(spars=(0.1, 0.4, 0.7), ribs=ribs), walls, mesh=Mesh(shells=(2, 4, 2)))
    assert WingProblem(_refined(WingProblem(wing).wing)).wing.mesh.shells == finer


def test_the_second_check_refines_a_beam_up_to_the_limit():
    assert _refined(WingProblem(replace(TUBE, mesh=Mesh(elements=600))).wing).mesh.elements == 1000
