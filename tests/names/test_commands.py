"""One problem with all the names, in a file and a folder with awkward names, through the commands."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.report.text import printable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILE, FOLDER = "<b>$(touch oops) 'é' $x$.py", '-a "run" <i>; 翼'
OBJECTIVES = [("=<i>$\\cost$ 質量\x1b[2J", "<m²>,$"), ("_range " + "far_" * 40, "[km]")]
CONSTRAINT, NOTE, MESSAGE = "@limit", "<u>A note\x1b[2J</u>", '<b>mesh</b>, "tangled"; =1'
SOURCE = """
import dataclasses
import diffaero as da
from diffaero.core.description import Objective

def solve(x):
    if x[1] > 0.7:
        raise type("=Bad", (Exception,), {{}})({MESSAGE!r})
    return [x[0], 1 - x[0]], [-1]

plain = da.Problem.from_callable(solve, variables=[da.Variable(name, 0, 1) for name in {names!r}], n_con=1)
outputs = dict(objectives=tuple(Objective(*o) for o in {OBJECTIVES!r}), constraints=({CONSTRAINT!r},), note={NOTE!r})
problem = plain.described_as(dataclasses.replace(plain.description, **outputs))
"""
HEADINGS = [f"{name} [{unit}]" for name, unit in OBJECTIVES]


def diffaero(*words):
    result = CliRunner().invoke(app, list(map(str, words)), env={"DIFFAERO_TRACEBACK": "1"}, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def table(content):
    """The rows, without the apostrophes that guard text. No text may begin as a formula does."""
    rows = list(csv.reader(io.StringIO(content.decode("utf-8"), newline="")))
    assert len(set(map(len, rows))) == 1
    for cell in (cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))):
        float(cell)
    return [[c[1:] if c[:1] == "'" and c.lstrip("'")[:1] in "=+-@ \t\r" else c for c in row] for row in rows]


@pytest.fixture(scope="module")
def run(tmp_path_factory, names, quick_compiles):
    """The problem, the run's folder, and what `optimize` printed."""
    place = tmp_path_factory.mktemp("names")
    (place / FILE).write_text(SOURCE.format(names=names, **globals()), "utf-8")
    problem, limits = f"{place / FILE}:problem", ["--set", "population_size=8", "--max-evals", 16]
    printed = diffaero("optimize", problem, "--optimizer", "nsga2", *limits, "--out", place / FOLDER)
    return problem, place / FOLDER, printed.output


def test_the_tables_hold_every_name(run, names):
    front, history, failures = (table((run[1] / f"{n}.csv").read_bytes()) for n in ("front", "history", "failures"))
    assert front[0] == [*names, *HEADINGS, CONSTRAINT]
    assert {f"best_{name}" for name, _ in OBJECTIVES} <= set(history[0])
    assert failures[0] == [*names, "evaluation", "gradient_only", "failure_message"]
    assert failures[1][-1].startswith(f"=Bad: {MESSAGE}")


def test_evaluate_reads_the_front_back(run, names):
    header, *rows = table(diffaero("evaluate", run[0], run[1] / "front.csv").stdout_bytes)
    assert header == [*names, *HEADINGS, CONSTRAINT, "design_ok", "design_feasible"]
    np.testing.assert_array_equal(np.array(rows)[:, : len(names)].astype(float), da.load(run[1]).x)


def test_the_report_shows_them_as_text(run, names, page_texts):
    texts = page_texts((run[1] / "report.html").read_bytes())
    assert texts["title"] == texts["h1"] == [f"{FILE}:problem: optimisation report"]
    assert (texts["th"], texts["p"][-1]) == (["design", *HEADINGS], NOTE)
    assert set(names) <= set(texts["dt"])
    assert any(text.startswith(f"=Bad: {MESSAGE}") for text in texts["dd"])


def test_the_analysis_shows_them_as_text_and_the_terminal_is_sent_no_control(run, names, page_texts, tmp_path):
    analysed = diffaero("analyze", run[0], "--out", tmp_path / "page.html").output
    assert page_texts((tmp_path / "page.html").read_bytes())["dt"] == [*names, *HEADINGS, CONSTRAINT]
    for printed in (run[2], analysed):
        assert "\x1b" not in printed
        assert all(printable(heading) in printed for heading in HEADINGS)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_an_output_that_lacks_a_character_loses_nothing(run, names, encoding, tmp_path):
    def printed(*words):
        line, environment = [sys.executable, "-m", "diffaero", *words], os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run(line, env=environment, cwd=tmp_path, capture_output=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert rb"$\cost$ \u8cea\u91cf" in printed("analyze", run[0])
    assert b"every 15" in printed("recover", "--help")
    assert table(printed("evaluate", run[0], run[1] / "front.csv"))[0][: len(names)] == names


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a POSIX shell.")
def test_a_command_that_is_offered_can_be_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "-it's $(touch oops) `touch oops` *.toml"
    offered = diffaero("new", f"./{name}").stdout.partition("Next: ")[2]
    echoed = subprocess.check_output(["sh", "-c", 'diffaero() { printf "%s\\n" "$@"; }; ' + offered], text=True)
    assert echoed.splitlines() == ["optimize", f"./{name}"]
    assert list(Path().iterdir()) == [Path(name)]
