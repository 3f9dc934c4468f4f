"""What earlier releases stored opens whole. No fixture is ever written again: a new format gets a new one.

Each fixture is as diffaero wrote it, but that the full path of a TOML file in a run.json is cut to its name. The
fixtures that are not opened here are opened beside the other tests of their formats.
"""

import csv
import importlib
import re
import shutil
from operator import attrgetter
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da
from diffaero.core.problem import HostProblem
from diffaero.interop.scipy import minimize_arguments
from diffaero.optimizers import MOHA, TANDEM
from diffaero.runs.checkpoint import FORMAT
from diffaero.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("quick_compiles")


DATA = Path(__file__).parents[1] / "data"
# Each module that has a FORMAT constant, with the fixtures that state a version of that format.
FIXTURES = {
    "problems.solver_file": "solver-format-*/*.toml",
    "wing.schema": "wing-format-*.toml",
    "runs.checkpoint": "run-format-*/run.json",
    "runs.journal": "host-run-format-*/evaluations.jsonl",
    "studies.folder": "study-format-*/*/study.json",
    "studies.study_file": "study-format-*/*.toml",
    "surrogates.storage": "surrogate-format-*/*.npz",
}
# The optimiser, evaluations, reverse passes and generations of each stored run.
RUNS = {
    "run-format-2": ("moha", 54, 24, 5),
    "run-format-3": ("tandem", 190, 2, 3),
    "run-format-4": ("nsga2", 48, 0, 6),
    "tandem-run-format-1": ("tandem", 190, 2, 3),
    "warm-run-format-1": ("nsga2", 20, 0, 3),
    "goland-run-format-1": ("nsga2", 40, 0, 5),
    "section-run-format-1": ("nsga2", 8, 0, 2),
    "wing-run-format-1/run": ("nsga2", 12, 0, 3),
    "solver-format-1/run": ("nsga2", 8, 0, 2),
}


def version_in(path):
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return arrays["format"].item()
    return int(re.search(r'format"? ?[:=] ?(\d+)', path.read_text("utf-8"))[1])


def table(path):
    """The columns of a CSV file, by their names without units."""
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    numbers = [[{"true": 1, "false": 0}.get(cell, cell) for cell in row] for row in rows]
    return {name.split(" [")[0]: column for name, column in zip(header, np.array(numbers, float).T, strict=True)}


def test_every_version_of_every_format_has_a_fixture():
    package, newest = Path(da.__file__).parent, {}
    for path in package.rglob("*.py"):
        if re.search(r"^\w*FORMAT\b.* = \d", path.read_text("utf-8"), re.MULTILINE):
            name = ".".join(path.relative_to(package).with_suffix("").parts)
            constants = vars(importlib.import_module(f"diffaero.{name}")).items()
            newest[name] = max(value for key, value in constants if "FORMAT" in key and isinstance(value, int))
    stored = {name: {version_in(path) for path in DATA.glob(pattern)} for name, pattern in FIXTURES.items()}
    assert stored == {name: set(range(1, version + 1)) for name, version in newest.items()}


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_with_the_values_of_its_tables(name):
    result = da.load(DATA / name)
    assert (result.optimizer, result.n_evals, result.n_grads, len(result.history["generation"])) == RUNS[name]
    np.testing.assert_equal(result.history, table(DATA / name / "history.csv"))

    front, described = table(DATA / name / "front.csv"), result.description
    assert_array_equal(result.x.T, [front[variable.name] for variable in described.variables])
    assert_array_equal(result.f.T, [objective.sign * front[objective.name] for objective in described.objectives])
    assert result.g.T.tolist() == [front[constraint].tolist() for constraint in described.constraints]
    assert (result.recheck is not None) == ("flagged" in front)
    if result.recheck is not None:
        assert_array_equal(result.recheck.rechecked.T, [front[f"rechecked_{o.name}"] for o in result.recheck.outputs])
        assert_array_equal(result.recheck.flagged, front["flagged"])


def test_a_stored_run_keeps_its_goals():
    result = da.load(DATA / "run-format-2")
    assert result.goal_schedule == {0: {"f1": 0.6}, 3: {"f1": 0.4, "f2": 0.8}}
    assert result.goals_met


def test_a_stored_run_keeps_the_warning_that_its_model_changed():
    [warning] = da.load(DATA / "run-format-4").warnings
    assert warning.startswith("Changed model: after generation 3 ")


def test_a_stored_run_keeps_its_second_check():
    wing, section = (da.load(DATA / name).recheck for name in ("wing-run-format-1/run", "section-run-format-1"))
    assert (wing.method, wing.limits, wing.checked) == ("a mesh twice as fine", None, None)
    assert_allclose(wing.searched[:, 0], [10.278297, 6.880434, 1.765487, 1.679294], rtol=1e-6)
    assert_array_equal(section.limits, [np.nan, np.nan, 3, 3, 0, 0])
    assert section.checked.tolist() == [True]


@pytest.mark.parametrize(
    ("name", "optimizer", "key", "field"),
    [
        (
            "run-format-2",
            MOHA(population_size=10, goals=[1, 1]),
            "descents/searches/gains",
            "local_search.searches.step_sizes",
        ),
        ("tandem-run-format-1", TANDEM(), "walks/walkers/aim", "adam.runs.reference_point"),
        ("run-format-3", TANDEM(), "adam/runs/reference_point", "adam.runs.reference_point"),
    ],
    ids=["moha", "tandem", "tandem-3"],
)
def test_a_stored_state_is_restored_after_a_resume_that_rewrote_only_run_json(name, optimizer, key, field, tmp_path):
    folder = RunFolder(shutil.copytree(DATA / name, tmp_path / name))
    folder.write_plan(folder.read_plan())
    assert version_in(folder.path / "run.json") == FORMAT
    stored = folder.read()
    like = eqx.filter_eval_shape(optimizer.init, da.get_problem("zdt1", n_var=3), jax.random.PRNGKey(0))
    state = folder.restore(stored, {"optimizer": like})["optimizer"]
    assert attrgetter(field)(state) is stored.arrays[f"state/optimizer/{key}"]


@pytest.mark.parametrize(
    ("version", "message"), [(FORMAT + 1, "has format .* Upgrade"), ("3", "damaged"), (0, "damaged")]
)
def test_a_checkpoint_of_an_unknown_format_is_refused(version, message, tmp_path):
    folder = RunFolder(shutil.copytree(DATA / "run-format-3", tmp_path / "run"))
    np.savez(folder.path / "checkpoint.npz", **folder.read().arrays | {"format": version})
    with pytest.raises(da.InputError, match=f"checkpoint.npz .*{message}"):
        da.load(folder.path)


def test_a_run_of_a_later_format_is_refused(tmp_path):
    path = shutil.copytree(DATA / "run-format-3", tmp_path / "run") / "run.json"
    path.write_text(path.read_text("utf-8").replace('"format": 3', f'"format": {FORMAT + 1}'), "utf-8")
    with pytest.raises(da.InputError, match=r"run.json has format .* Upgrade"):
        da.load(path.parent)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if "tandem" in name else pytest.mark.slow) for name in RUNS]
)
def test_a_stored_run_resumes(name, tmp_path, monkeypatch):
    fixture, _, folder = name.partition("/")
    monkeypatch.chdir(shutil.copytree(DATA / fixture, tmp_path / fixture))
    before = da.load(folder or ".")
    done = len(before.history["generation"])
    after = da.resume(folder or ".", max_generations=13 if before.goals else done + 1)
    assert [version_in(Path(folder, file)) for file in ("run.json", "checkpoint.npz")] == [FORMAT, FORMAT]
    assert after.n_evals > before.n_evals
    kept = before.history
    if len(after._stored_warnings) > len(before._stored_warnings):
        # Only the models of wings have been corrected since a release.
        assert name.startswith(("wing", "goland"))
        kept = {key: column * (1 if column.dtype == int else np.nan) for key, column in kept.items()}
    np.testing.assert_equal({key: column[:done] for key, column in after.history.items()}, kept)
    problem = da.get_problem(after.description.name, **dict(after.description.options))
    if not isinstance(problem, HostProblem):
        assert_allclose(np.hstack([after.f, after.g]), np.hstack(problem.evaluate(after.x)[:2]), rtol=1e-6, atol=1e-9)
    # That run has a change of goals still to come.
    assert after.goals == ({"f1": 0.2} if before.goals else {})


def test_a_solver_file_of_format_1_keeps_its_meaning():
    problem = da.get_problem(DATA / "solver-format-1" / "panel.toml")
    assert problem.description.variables == (
        da.Variable("width", 0.5, 2, "m"),
        da.Variable.integer("plies", 1, 6),
        da.Variable.choice("gauge", [0.125, 0.25, 0.5], "mm", ordered=True),
        da.Variable.choice("weave", [1, 2]),
    )
    objectives = [(o.name, o.unit, o.maximize) for o in problem.description.objectives]
    assert objectives == [("mass", "kg", False), ("stiffness", "N/m", True)]
    assert (problem.description.constraints, problem.description.reference) == (("stress",), (10, -0.1))


def test_a_solver_of_format_1_gives_its_values_and_derivatives():
    problem, x = da.get_problem(DATA / "solver-format-1" / "panel.toml"), np.array([1.5, 4, 0.25, 2])
    assert_allclose(np.hstack(problem.evaluate(x)[:2]), [1.5, -9.5, -0.7])
    assert_allclose(minimize_arguments(problem, x, objective="stiffness", relax=True)["jac"](x), [-1, -2, 0, 0])


# Models of sin(2 x) + y² / 4, with the mean and variance that each gave far from its samples.
SURROGATES = {
    "kriging": (da.surrogates.Kriging(likelihood_steps=30), 6.936, 4.872),
    "kpls": (da.surrogates.KPLS(n_components=2), 7.478, 4.686),
    "indirect-gek": (da.surrogates.IndirectGEK(step=1e-3), 10.194, 2.487),
    "gek": (da.surrogates.GEK(iterations=200), 9.042, 0.2687),
}


@pytest.mark.parametrize("name", SURROGATES)
def test_a_surrogate_of_format_1_predicts_as_it_did(name):
    model, (settings, mean, variance) = (
        da.surrogates.load(DATA / "surrogate-format-1" / f"{name}.npz"),
        SURROGATES[name],
    )
    assert model.surrogate == settings
    near, far = np.array([[0.5, 1.0], [3.0, 6.0]])
    assert model.predict(near) == pytest.approx(np.sin(1) + 0.25, abs=3e-4)
    # So far out, the rounding of a nearly singular factorisation shows.
    assert (model.predict(far), model.variance(far)) == pytest.approx((mean, variance), rel=0.03)
