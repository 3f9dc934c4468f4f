"""Each row of docs/limits.md meets the refusal just past it, which must name the same figure."""

import dataclasses
import math
import re
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import msgspec
import numpy as np
import pytest

import diffaero as da
from diffaero import flutter, wing
from diffaero.cli.parsing import parse_angles
from diffaero.core.external.command import BadResults, read_results
from diffaero.io.tables import read_rows
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.surrogates.kinds import SURROGATES
from diffaero.wing.file import read_wing, wing_in
from diffaero.wing.recovery import with_stacks

ROOT = Path(__file__).parents[2]
SECTIONS = {
    section.partition("\n")[0]: dict(re.findall(r"^\| (.+) \| ([\d,]+(?: MB)?) \|$", section, re.MULTILINE))
    for section in (ROOT / "docs/limits.md").read_text(encoding="utf-8").split("\n## ")[1:]
}
ROWS = {what: figure for name, rows in SECTIONS.items() if name != "Settings" for what, figure in rows.items()}
STARTER = ROOT / "diffaero/wing/shipped/starter.toml"
BEAM = {"axis": 0.3, "centre_of_mass": 0.4, "mass": 30, "inertia": 8, "bending": 1e7, "torsion": 1e6}


def up(count, factor):
    """The least that reaches `count` when multiplied by `factor`."""
    return -(-count // factor)


def problem(n_var=1, n_obj=1, n_con=0):
    return da.Problem.from_function(lambda x: (x[0] * jnp.ones(n_obj), jnp.zeros(n_con)), 0, np.ones(n_var))


def run(n_var=1, name="nsga2", archive=0, **settings):
    da.minimize(problem(n_var), OPTIMIZERS[name](**settings), archive=archive)


def designs(count):
    return da.Designs(np.zeros((count, 1)), np.zeros((count, 1)), np.zeros((count, 0)))


def volume(n_obj, count):
    """Only two objectives conflict, which makes the dominated rows quick to rule out."""
    f = np.zeros((count, n_obj))
    f[:, :2] = np.linspace([0, 1], [1, 0], count)
    da.metrics.hypervolume(f, np.full(n_obj, 2))


def written(name, content=b"", size=None):
    with Path(name).open("wb") as file:
        file.write(content)
        file.truncate(size)
    return Path(name)


def table(content=b"", size=None):
    return list(read_rows(written("designs.csv", content, size)))


def workbooks(size):
    for name in ("DAE11", "DAE21", "DAE31", "DAE41"):
        written(f"{name}.xlsx", size=size)
    da.get_problem("hpa101", airfoil_tables=".")


def ellipse(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return (1 + np.cos(angles)) / 2, np.sin(angles) / 20


def own_wing(**tables):
    """The starter wing, with these keys of its tables replaced."""
    content = msgspec.toml.decode(STARTER.read_bytes())
    changed = {key: content.get(key, {}) | new if isinstance(new, dict) else new for key, new in tables.items()}
    wing.WingProblem(wing_in(content | changed))


def named(count, entry):
    return {f"name_{i}": entry for i in range(count)}


def skins(**keys):
    return {"skins": {"material": "carbon-as4", "thickness": 1} | keys}


def free(count):
    return {"lower": 1, "upper": 2, "count": count}


def planform():
    return flutter.Planform([[0, 0, 0], [0, 5, 0]], [1, 1])


def plate(*plies, **options):
    flutter.plate_wing(planform(), flutter.Material.isotropic(70e9, 0.3, 2700), 1e-4, *plies, **options)


def modal():
    return flutter.modal_wing(planform(), [[0, 0], [1, 0], [0, 5], [1, 5]], [[0, 0, 1, 1], [0, 0, 1, -1]], [2, 8])


def flow(section=None, **options):
    da.solve_flow(section or da.read_airfoil("naca0012"), mach=0.5, reynolds=None, alpha=0, **options)


def states(count, **options):
    da.get_problem("naca0012", mach=0.5, reynolds=1e6, alpha=tuple(range(count)), **options)


# Each is given one more than the limit.
PAST = {
    "variables": [problem, lambda n: da.get_problem("zdt1", n_var=n)],
    "objectives": [lambda n: problem(n_obj=n), lambda n: da.Problem.from_callable(sum, 0, 1, n_obj=n)],
    "constraints": [lambda n: problem(n_con=n), lambda n: da.Problem.from_callable(sum, 0, 1, n_con=n)],
    "values of a choice": lambda n: da.Variable.choice("a", range(n)),
    "variables times the values of the longest choice": lambda n: da.Problem.from_callable(
        sum,
        variables=[da.Variable.choice("a", range(10**4)), *(da.Variable(f"x{i}", 0, 1) for i in range(n // 10**4))],
    ),
    "size of an integer variable's bounds": lambda n: da.Variable.integer("a", -n, 0),
    "`chunk_size`": lambda n: da.Problem.from_function(jnp.sum, 0, 1, chunk_size=n),
    "`n_obj` of a synthetic problem": lambda n: da.get_problem("dtlz2", n_obj=n),
    "`n_points` of `pareto_front`": lambda n: da.get_problem("zdt1").pareto_front(n),
    "the same in 20 objectives, as a front holds up to ten million numbers": lambda n: da.get_problem(
        "dtlz2", n_obj=20
    ).pareto_front(n),
    "`n_div` of the aircraft": lambda n: da.get_problem("hpa101", n_div=n),
    "`max_evals`, `max_generations`": [
        lambda n: da.minimize(problem(), max_evals=n),
        lambda n: da.minimize(problem(), max_generations=n),
    ],
    "`archive`": lambda n: run(archive=n),
    "designs in `warm_start`": lambda n: da.minimize(problem(), warm_start=designs(n)),
    "`workers`": lambda n: da.Problem.from_callable(sum, 0, 1).evaluate([0], workers=n),
    "cells of a study": lambda n: da.study(
        written("study.toml", f'problems = ["zdt1", "zdt2"]\noptimizers = ["nsga2"]\nseeds = {up(n, 2)}'.encode())
    ),
    "numbers that a run holds": [
        lambda n: run(n // 100_000, archive=100_000),
        lambda n: run(up(n, 30_000), population_size=10_000),
    ],
    "`tandem`: `batch_size` times `candidates` times (variables + objectives + constraints)": lambda n: run(
        n // 16_000, "tandem", batch_size=1000, candidates=16
    ),
    "`cma-es`: variables": lambda n: run(n, "cma-es"),
    "`cma-paes-haga`, `wz-haga`: `population_size` times variables²": [
        lambda n, name=name: run(100, name, population_size=up(n, 100**2)) for name in ("cma-paes-haga", "wz-haga")
    ],
    "`pbil`: `population_size` times variables times `bits`": lambda n: run(
        up(n, 160_000), "pbil", population_size=10_000
    ),
    "samples": lambda n: da.surrogates.Kriging().fit(np.arange(n), np.arange(n)),
    "variables of a surrogate": [lambda n: da.surrogates.KPLS().fit(np.ones((1, n)), [1]), lambda n: run(n, "ego")],
    "outputs times observations times (observations + variables)": [
        lambda n: da.surrogates.Kriging().fit(np.arange(1024), np.ones((1024, up(n, 1024 * 1025)))),
        lambda _: da.surrogates.GEKPLS().fit(*np.ones((3, 8193))),
    ],
    "designs from which `select` chooses": lambda n: designs(n).select(5),
    "objectives of `igd` and `igd_plus`": lambda n: da.metrics.igd(np.ones(n), np.ones(n)),
    "their rows of `f` times rows of `front`": lambda n: da.metrics.igd_plus(*np.ones((2, math.isqrt(n) + 1, 1))),
    "objectives of `hypervolume`": lambda n: volume(n, 2),
    "its rows, in 5 objectives": partial(volume, 5),
    **{f"in {n_obj}": partial(volume, n_obj) for n_obj in (6, 7, 8, 10, 15)},
    "lines of a text file": lambda n: table(b"0\n" * n),
    "one line": lambda n: table(b"1" * n),
    "a table of designs": lambda n: table(size=n),
    "its columns": lambda n: table(b"1," * (n - 1) + b"1"),
    "its cells": lambda n: table((b"0," * 999 + b"0\n") * up(n, 1000)),
    "a wing, solver or study file": lambda n: da.get_problem(written("wing.toml", size=n)),
    "the nesting of its lists and tables": lambda n: da.get_problem(
        written("a.toml", b"a=[" + b"[" * n + b"]" * n + b"]")
    ),
    "a solver's results file": lambda n: read_results(written("results.txt", size=n), ["f"], 1),
    "an airfoil file": lambda n: da.read_airfoil(written("a.dat", size=n)),
    "its lines": lambda n: da.read_airfoil(written("a.dat", b"0 0\n" * n)),
    "its points": lambda n: da.read_airfoil(
        written("a.dat", "".join(f"{x} {y}\n" for x, y in zip(*ellipse(n), strict=True)).encode())
    ),
    "bytes of a drag workbook, packed or unpacked": workbooks,
    "each entry of `goland`'s `mesh`": lambda n: da.get_problem("goland", mesh=(1, n, 1)),
    "nodes in a rib of a shell box": lambda n: da.get_problem("goland", mesh=(up(n, 6), 1, 4)),
    "elements of a shell box": lambda n: da.get_problem("goland", mesh=(up(n, 4000), 100, 1)),
    "each entry of `mesh.shells`": lambda n: own_wing(mesh={"shells": [1, n, 1]}),
    "`ribs`": lambda n: own_wing(structure={"ribs": n}),
    "`spars`": lambda n: own_wing(structure={"spars": np.linspace(0.1, 0.7, n).tolist()}),
    **{f"`mesh.{key}`": lambda n, key=key: own_wing(mesh={key: n}) for key in ("elements", "strips", "boxes")},
    "`mesh.strips` times `mesh.boxes`": lambda n: own_wing(mesh={"strips": up(n, 7), "boxes": 7}),
    "`flutter.modes`": lambda n: own_wing(flutter={"modes": n}),
    "`sections`": lambda n: own_wing(planform={"sections": [{"span": 1}] * n}),
    "`walls`, `materials`, `masses`": [
        lambda n: own_wing(walls=named(n - 2, {"material": "carbon-as4"})),
        lambda n: own_wing(materials=named(n, {"density": 1000})),
        lambda n: own_wing(masses=[{"mass": 1, "span": 0.5, "chord": 0.5}] * n),
    ],
    "plies of a wall, entries of a list, `count`": [
        lambda n: own_wing(walls=skins(plies=[{"angle": 0, "thickness": 1}] * n)),
        lambda n: own_wing(walls=skins(angles=[0] * n)),
        lambda n: own_wing(variables={"a": free(n)}),
    ],
    "`values`": lambda n: own_wing(variables={"a": {"values": list(range(n))}}),
    "`cases`, `objectives`": [
        lambda n: own_wing(cases=named(n - 1, {"speed": 50})),
        lambda n: own_wing(objectives=named(n - 2, "minimize")),
    ],
    "`constraints`": lambda n: own_wing(constraints=named(n - 3, {"at_most": 1})),
    "variables of a wing": lambda n: own_wing(variables=named(n // 200, free(200))),
    "its numbers, with the terms of sums": lambda n: own_wing(
        variables={"fibre": free(200)}, walls=skins(angles=["fibre"] * up(n, 200))
    ),
    "checks of strength: points times plies times cases": lambda _: own_wing(
        structure={"ribs": 200}, mesh={"shells": [6, 3, 3]}, walls=skins(angles=["fibre"] * 200, symmetric=True)
    ),
    "`angles` of `recover_stacks`": lambda n: with_stacks(read_wing(STARTER), np.ones(5), 0.125, range(n)),
    "elements along the span, over all panels": lambda n: flutter.beam_wing(planform(), **BEAM, elements=n),
    "a plate's elements along the chord": lambda n: plate(elements=(n, 4)),
    "its elements in all": lambda n: plate(elements=(10, up(n, 10))),
    "its plies": lambda n: plate(np.zeros(n)),
    "`modes`": lambda n: flutter.beam_wing(planform(), **BEAM, modes=n),
    "points of given modes": lambda n: flutter.modal_wing(planform(), np.zeros((n, 2)), np.ones((1, n)), [1]),
    "boxes along the chord": lambda n: flutter.analyze(modal(), boxes=(n, 1)),
    "boxes along the span": lambda n: flutter.analyze(modal(), boxes=(1, n)),
    "boxes in all": lambda n: flutter.analyze(modal(), boxes=(10, up(n, 10))),
    "speeds of `curves`": lambda n: flutter.analyze(modal(), aero="strips").curves(np.linspace(1, 50, n)),
    "cells round the section": lambda n: flow(mesh=(n, 48)),
    "layers of cells": lambda n: flow(mesh=(128, n)),
    "points of a section": lambda n: flow(da.read_airfoil("naca0012")._replace(x=np.ones(n), y=np.ones(n))),
    "angles of `diffaero airfoil`": lambda n: parse_angles([f"1:{n}:1"]),
    "flight states of `naca0012`": states,
    "its cells, over all states": lambda n: states(up(n, 512 * 128), mesh=(512, 128)),
    "its `columns`": lambda n: da.get_problem("naca0012", columns=n),
    "its `rechecked`": lambda n: da.get_problem("naca0012", rechecked=n),
}
# These need an analysis, or half a million rows, before they can be refused.
SLOW = {"speeds of `curves`", "its rows, in 5 objectives"}


def test_every_row_has_its_refusal():
    assert list(ROWS) == list(PAST)


@pytest.mark.parametrize("what", [pytest.param(what, marks=[pytest.mark.slow] * (what in SLOW)) for what in PAST])
def test_just_past_a_limit_is_refused_by_its_figure(what, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = ROWS[what]
    limit = int(figure.removesuffix(" MB").replace(",", "")) * (2**20 if figure.endswith("MB") else 1)
    for attempt in np.atleast_1d(PAST[what]):
        with pytest.raises((da.InputError, BadResults), match=rf"(?<![\d,])({figure}|{limit})(?!,?\d)"):
            attempt(limit + 1)


def test_the_table_of_settings_holds_every_whole_number_setting():
    found = set()
    for kind in (OPTIMIZERS | SURROGATES).values():
        for setting in (field.name for field in dataclasses.fields(kind) if field.type in (int, int | None)):
            with pytest.raises(da.InputError, match="whole number") as refusal:
                kind(**{setting: 10**10})
            found.add((setting, re.search(r"to ([\d,]+)\.", str(refusal.value))[1]))
    rows = SECTIONS["Settings"].items()
    assert found == {(setting, figure) for what, figure in rows for setting in re.findall(r"`(\w+)`", what)}
