"""Crashes, full disks, damaged files and second writers, at every write of a small host run in turn."""

import errno
import itertools
import json
import os
import shutil
import tempfile
import types
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

import diffaero as da
from diffaero.io.files import DiskFull
from diffaero.runs import driver
from diffaero.runs.driver import History
from diffaero.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("quick_compiles")

FILES = {"run.json", "checkpoint.npz", "front.csv", "history.csv", "failures.csv", "evaluations.jsonl"}


def bowls(before=lambda: None):
    def fn(x):
        before()
        return ([x @ x, (x - 1) @ (x - 1)], [x[0] - 1.5]) if x[0] < 1.625 else "rubbish"

    return da.Problem.from_callable(fn, [-1, -3], [2, 3], 2, 1)


def start(out, problem=None, **options):
    optimizer = da.optimizers.NSGA2(population_size=8)
    return da.minimize(problem or bowls(), optimizer, out=out, **{"max_generations": 2} | options)


def go_on(out):
    return da.resume(out, problem=bowls()) if (out / "run.json").exists() else start(out)


def tables(out):
    assert {path.name for path in out.iterdir()} == FILES
    return [(out / name).read_bytes() for name in ("front.csv", "history.csv", "failures.csv")]


def contents(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, quick_compiles):
    start(out := tmp_path_factory.mktemp("unbroken"))
    return out


@pytest.fixture
def out(unbroken, tmp_path):
    return Path(shutil.copytree(unbroken, tmp_path / "run"))


@pytest.mark.slow
def test_a_crash_at_any_write_leaves_a_folder_that_goes_on_to_the_same_result(unbroken, tmp_path, monkeypatch):
    left = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: left.append(shutil.copytree(tmp_path / "run", tmp_path / f"{len(left)}")))
        start(tmp_path / "run")
    assert len(left) > 30
    for out in left:
        go_on(out)
        assert tables(out) == tables(unbroken)


@pytest.mark.parametrize("first_to_fail", [0, 2, 4, 12, 25, 27, pytest.param(None, marks=pytest.mark.slow)])
def test_a_full_disk_stops_the_run_and_leaves_it_whole(unbroken, tmp_path, monkeypatch, first_to_fail):
    for turn in range(32) if first_to_fail is None else [first_to_fail]:
        out, syncs = tmp_path / f"{turn}", itertools.count(-turn)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", lambda _, syncs=syncs: next(syncs) >= 0 and no_room())
            with pytest.raises(DiskFull, match=r"cannot be written: No space left on device. Free some space"):
                start(out)
        assert not list(out.glob(".*"))
        go_on(out)
        assert tables(out) == tables(unbroken)


def test_a_result_that_cannot_be_saved_comes_with_the_error(unbroken, out, monkeypatch):
    before = contents(out)
    monkeypatch.setattr(np, "savez", lambda *_, **__: monkeypatch.setattr(os, "fsync", no_room))
    with pytest.raises(DiskFull, match="What was stored is whole") as caught:
        da.resume(out, problem=bowls())
    assert_equal(caught.value.result.x, da.load(unbroken).x)
    assert contents(out) == before


def test_a_solver_that_fails_on_a_full_disk_fails_no_design(unbroken, tmp_path, monkeypatch):
    calls = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", no_room)
        with pytest.raises(DiskFull):
            start(tmp_path, bowls(lambda: next(calls) and no_room()))
    go_on(tmp_path)
    assert tables(tmp_path) == tables(unbroken)


def test_a_table_that_another_program_holds_stops_the_run_only_at_its_end(tmp_path, monkeypatch):
    def replace(path, target, usual=Path.replace):
        if target.name == "front.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return usual(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(da.InputError, match=r"front.csv cannot be written.*close the file in other programs"):
        start(tmp_path)
    assert da.load(tmp_path).stop_reason == "max_generations"


def test_the_remedy_for_a_cut_checkpoint_brings_the_run_back_for_nothing(unbroken, out, caplog):
    os.truncate(out / "checkpoint.npz", 5000)
    before = contents(out)
    for attempt in (da.load, go_on):
        with pytest.raises(da.InputError, match=r"damaged.*move it and front.csv out of the folder, and resume"):
            attempt(out)
    assert contents(out) == before
    for name in ("checkpoint.npz", "front.csv"):
        (out / name).unlink()
    with pytest.raises(da.InputError, match="no checkpoint yet"):
        da.load(out)
    da.resume(out, problem=bowls(lambda: 1 / 0))
    assert "starts from the beginning" in caplog.text
    assert tables(out) == tables(unbroken)


def test_a_run_without_a_result_is_begun_again_by_its_own_call_alone(unbroken, out):
    for name in ("checkpoint.npz", "front.csv"):
        (out / name).unlink()
    (out / ".checkpoint.npz.99.tmp").touch()
    (out / ".diffaero.lock").touch()
    with pytest.raises(da.InputError, match="already holds a run"):
        start(out, seed=1)
    start(out)
    assert tables(out) == tables(unbroken)


@pytest.mark.slow
def test_a_run_that_has_lost_its_warm_start_is_not_resumed_without_it(unbroken, tmp_path):
    start(tmp_path, warm_start=da.load(unbroken))
    before = tables(tmp_path)
    for name in ("checkpoint.npz", "front.csv"):
        (tmp_path / name).unlink()
    with pytest.raises(da.InputError, match=r"warm start. Start it again as before"):
        go_on(tmp_path)
    start(tmp_path, bowls(lambda: 1 / 0), warm_start=da.load(unbroken))
    assert tables(tmp_path) == before


@pytest.mark.parametrize(
    ("key", "value"),
    [("front/x", np.zeros(3)), ("population/f", np.full((8, 2), "a")), ("history/2", np.zeros(7)), ("n_evals", [1, 2])],
)
def test_a_checkpoint_of_wrong_shapes_is_refused(out, key, value):
    np.savez(out / "checkpoint.npz", **RunFolder(out).read().arrays | {key: value})
    with pytest.raises(da.InputError, match=r"checkpoint.npz is missing or damaged"):
        da.load(out)


@pytest.mark.parametrize("change", [{"archive": 10**12}, {"seed": 10**30}, "[" * 10**5, "", "\0" * 900], ids=range(5))
def test_a_damaged_plan_is_refused_and_nothing_is_changed(out, change):
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(change if isinstance(change, str) else json.dumps(record | change))
    before = contents(out)
    with pytest.raises(da.InputError, match=r"run.json is damaged.*Restore it"):
        go_on(out)
    assert contents(out) == before


def test_a_journal_with_garbage_in_it_costs_only_those_evaluations(unbroken, out, caplog):
    lines, calls = (out / "evaluations.jsonl").read_bytes().splitlines(), []
    lines[3], lines[9] = bytes(300), b"\xff" + lines[9]
    (out / "evaluations.jsonl").write_bytes(b"\n".join(lines)[:-7])
    for name in ("checkpoint.npz", "front.csv"):
        (out / name).unlink()
    da.resume(out, problem=bowls(lambda: calls.append(1)))
    assert (len(calls), "3 torn or damaged" in caplog.text) == (3, True)
    assert tables(out) == tables(unbroken)


def test_during_a_run_its_folder_can_be_read_but_not_written(unbroken, tmp_path):
    seen = []

    def look():
        if not seen:
            seen.append(da.load(tmp_path).stop_reason)
            for attempt in (go_on, start):
                with pytest.raises(da.InputError) as caught:
                    attempt(tmp_path)
                seen.append(str(caught.value).removeprefix(f"{tmp_path} ")[:9])

    start(tmp_path, bowls(look))
    assert seen == ["unfinished", "is in use", "already h"]
    assert tables(tmp_path) == tables(unbroken)


def test_of_two_runs_that_find_a_folder_empty_the_second_is_refused(unbroken, tmp_path, monkeypatch):
    def overtaken(folder, held=RunFolder.held):
        monkeypatch.setattr(RunFolder, "held", held)
        start(tmp_path)
        return held(folder)

    monkeypatch.setattr(RunFolder, "held", overtaken)
    with pytest.raises(da.InputError, match="already holds a run"):
        start(tmp_path, seed=1)
    assert tables(tmp_path) == tables(unbroken)


def test_a_disk_without_locks_still_takes_a_run(unbroken, tmp_path, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    start(tmp_path)
    assert "has no locks" in caplog.text
    assert tables(tmp_path) == tables(unbroken)


@pytest.mark.parametrize(("seconds_to_save", "n_saves"), [(0, 2 + 3), (10, 2 + 1)])
def test_checkpoints_that_take_long_come_seldom(tmp_path, monkeypatch, seconds_to_save, n_saves):
    seconds, saves = [], []
    clock = types.SimpleNamespace(monotonic=lambda: sum(seconds + saves), perf_counter=driver.time.perf_counter)
    monkeypatch.setattr(driver, "time", clock)
    monkeypatch.setattr(RunFolder, "write_progress", lambda *_: saves.append(seconds_to_save))
    start(tmp_path, bowls(lambda: seconds.append(1)), max_generations=3)
    assert len(saves) == n_saves


def test_the_history_is_copied_only_when_it_doubles_and_what_was_read_of_it_stays():
    history, views = History({"generation": np.zeros(0, int)}), []
    for generation in range(1000):
        history.extend({"generation": np.array([generation])} | ({"late": np.ones(1)} if generation > 1 else {}))
        views.append(history["generation"])
    assert len({id(view.base) for view in views}) < 12
    assert_equal([views[5], history["late"][:4]], [range(6), [np.nan, np.nan, 1, 1]])
