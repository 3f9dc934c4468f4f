"""Sessions on a host problem, whose compiled programs are shared, and what the command refuses."""

import json
import shutil
import socket
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.runs.folder import RunFolder
from diffaero.steering.session import new_session, stored_session

pytestmark = pytest.mark.usefixtures("quick_compiles")

SETTINGS = {"population_size": 12}
PROBLEM = da.Problem.from_callable(lambda x: [x[0], 1 - x[0] + x[1]], [0, 0], [1, 1], n_obj=2)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, quick_compiles):
    folder = tmp_path_factory.mktemp("finished") / "run"
    da.minimize(PROBLEM, da.optimizers.NSGA2(**SETTINGS), max_evals=40, out=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def session(folder):
    with stored_session(folder, problem=PROBLEM) as session:
        yield session


def take(session, generations):
    for _ in range(generations):
        session.step()
        session.catch_up()


def refusal(line):
    result = CliRunner().invoke(app, ["steer", *line.split()])
    assert result.exit_code == 2, result.output
    return result.stderr


@pytest.mark.slow
def test_a_finished_run_is_extended_and_replays_exactly(session, folder):
    session.set_goal(0, "0.2")
    take(session, 2)
    session.set_goal(0, "open")
    session.set_goal(1, " 3e-1 ")
    take(session, 2)
    schedule = {3: {"f1": 0.2}, 5: {"f2": 0.3}}
    replayed = da.minimize(PROBLEM, da.optimizers.NSGA2(**SETTINGS), goals=schedule, max_generations=7)
    assert da.load(folder).goal_schedule == schedule
    copy = shutil.copytree(folder, folder.with_name("copy"))  # The session holds the folder itself.
    for result in (session.snapshot.region.result, da.resume(copy, problem=PROBLEM)):
        np.testing.assert_array_equal(result.population.x, replayed.population.x)
        np.testing.assert_array_equal(result.x, replayed.x)


def test_a_goal_shows_at_once_and_is_stored_while_paused(session, folder):
    session.set_goal(1, "0.5")
    assert session.snapshot.region.goals.tolist() == [np.inf, 0.5]
    session.catch_up()
    assert (session.snapshot.generation, session.snapshot.activity) == (3, "paused")
    assert RunFolder(folder).read().plan.goals == {3: {"f2": 0.5}}


@pytest.mark.parametrize("text", ["nan", "1e999", "1,5", "low"])
def test_a_goal_that_is_no_number_is_refused_by_name(session, text):
    with pytest.raises(da.InputError, match="The goal for f2"):
        session.set_goal(1, text)


def test_a_generation_that_cannot_be_saved_is_not_shown(session, folder, monkeypatch):
    def fail(*_):
        raise OSError("No space left")

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write_progress", fail)
        session.run()
        session.catch_up()
    assert (session.snapshot.generation, session.snapshot.activity) == (3, "paused")
    assert "No space left" in session.snapshot.error
    take(session, 1)
    assert (session.snapshot.generation, session.snapshot.error) == (4, "")
    assert da.load(folder).n_evals == 48


def test_a_steered_run_is_neither_resumed_nor_steered_again_but_can_be_read(session, folder):
    with pytest.raises(da.InputError, match="is in use"):
        da.resume(folder, problem=PROBLEM, max_generations=6)
    with pytest.raises(da.InputError, match="is in use"), stored_session(folder, problem=PROBLEM):
        pass
    take(session, 1)
    assert da.load(folder).n_evals == 48


def test_the_run_pauses_when_its_last_page_has_gone(session):
    session.count_viewers(+2)
    session.run()
    for _ in range(2):
        session.count_viewers(-1)
        session.catch_up()
    assert (session.snapshot.generation, session.snapshot.activity) == (4, "paused")


def test_a_run_that_cannot_be_steered_is_offered_a_warm_start(folder):
    record = json.loads((folder / "run.json").read_text())
    record["problem"]["options"] = {}
    (folder / "run.json").write_text(json.dumps(record | {"optimizer": "mssa"}))
    assert "mssa cannot be steered" in (message := refusal("run"))
    assert message.endswith("run-steered --from run\n")


@pytest.mark.slow
def test_a_warm_start_is_free_and_keeps_the_front(folder, tmp_path):
    with new_session(tmp_path / "next", None, PROBLEM, "nsga2", SETTINGS, source=folder) as session:
        session.catch_up()
    assert (session.snapshot.generation, da.load("next").n_evals) == (1, 0)
    np.testing.assert_allclose(da.load("next").x, da.load("run").x)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("new", "--problem"),
        ("new --problem one.py:problem", "one objective"),
        ("new --problem zdt1 --optimizer mssa", "cannot follow goals"),
        ("new --problem zdt1 --goal f3=1", "Unknown objective 'f3'"),
        ("new --problem zdt1 --set population=1", "population_size"),
        ("new --from run --set n_var=3", "go with --problem"),
        ("new --from run --problem zdt1", "another problem"),
        ("run", "--problem module.py:name"),
        ("run --from run", "already holds a run"),
        ("run --problem zdt1 --seed 4", "seed 0"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_made(folder, tmp_path, line, cause):
    (tmp_path / "one.py").write_text("import diffaero as da\nproblem = da.Problem.from_function(sum, [0], [1])")
    assert cause in refusal(line)
    assert not (tmp_path / "new").exists()


def test_a_port_in_use_is_refused(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "leave out --port" in refusal(f"run --port {taken.getsockname()[1]}")


def test_the_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.delitem(sys.modules, "diffaero.steering.server", raising=False)
    monkeypatch.setitem(sys.modules, "bokeh.document", None)
    assert "diffaero[steer]" in refusal("run")
