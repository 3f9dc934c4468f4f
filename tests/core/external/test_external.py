import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.core.external.command import BadResults, read_results
from diffaero.core.external.dispatch import Dispatcher
from diffaero.core.external.interface import Job

pytestmark = pytest.mark.usefixtures("quick_compiles")

EXAMPLE = Path(__file__).parents[3] / "examples" / "solver"
FILE = """format = 1
variables = [{name = "a", lower = 0, upper = 1}, {name = "b", lower = 0, upper = 1}]
objectives = [{name = "p"}, {name = "q"}]
constraints = [{name = "c"}]
[solver]
command = ["{python}", "-S", "{here}/solve.py", "{a}", "{b}"]
"""
SOLVER = """import os, subprocess, sys, time
a, b = map(float, sys.argv[1:3])
here = os.path.dirname(__file__)
print(os.getpid(), file=open(here + "/calls", "a"), flush=True)
FAULT
open("results.txt", "w").write(f"p {a}\\nq {1 - a + b}\\nc -1")
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_solver(fault="", file=FILE):
    Path("solve.py").write_text(SOLVER.replace("FAULT", fault))
    Path("mine.toml").write_text(file)


def diffaero(line, status=0):
    result = CliRunner().invoke(app, line.split(), env={"DIFFAERO_TRACEBACK": "1"}, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_example_gives_values_and_gradients_in_the_signs_of_f(central_differences):
    problem, x = da.get_problem(str(EXAMPLE / "spar.toml")), np.array([0.05, 0.002])
    with Dispatcher(problem.solver) as dispatcher:
        ((_, outcome),) = dispatcher.solve([Job(1, x, wants_jacobian=True)])
    assert_allclose(outcome.values[:2], [5.0893801, -6108.6524])
    slopes = central_differences(lambda x: np.concatenate(problem.evaluate(x)[:2]), x, 1e-8)
    assert_allclose(outcome.jacobian, slopes, rtol=1e-6)


def test_the_commands_work_on_a_solver_file(tmp_path):
    write_solver("if a > 0.875: sys.exit('mesh <tangled>')")
    printed = diffaero("optimize mine.toml --set population_size=8 --max-evals 8 --workers 2")
    assert "8 evaluations" in printed.stdout
    assert "16 evaluations" in diffaero("resume runs/mine --max-evals 16 --workers 2").stdout
    assert len(Path("calls").read_text().split()) == len(list(Path("runs/mine/designs").iterdir())) == 16
    failure = da.load("runs/mine").failures[0]
    assert failure.message == "The solver exited with status 1. Its output ends: mesh <tangled>"
    folder = Path(f"runs/mine/designs/{failure.evaluation:06}")
    assert (folder / "design.txt").read_text() == "a {!r}\nb {!r}\n".format(*failure.x.tolist())

    Path("designs.csv").write_text("0.25,0.5\n1,0")
    assert diffaero("evaluate mine.toml designs.csv --workers 2").stdout.splitlines()[1:] == [
        "0.25,0.5,0.25,1.25,-1,true,true",
        "1,0,nan,nan,nan,false,false",
    ]
    assert "q: 1\n" in diffaero("analyze mine.toml").stdout
    assert Path("mine-analysis.html").exists()
    Path("mine.toml").unlink()
    assert "mesh &lt;tangled&gt;" in Path(diffaero("report runs/mine").stdout.strip()).read_text()


def write_function(body):
    source = f"import os, diffaero as da\ndef fn(x):\n    {body}\n    return x, -1\n"
    Path("mine.py").write_text(source + "p = da.Problem.from_callable(fn, [0, 0], [1, 1], n_con=1)")


def test_a_function_that_changes_the_working_folder_does_not_move_the_output(tmp_path):
    (tmp_path / "case").mkdir()
    write_function(f"os.chdir({str(tmp_path / 'case')!r})")
    diffaero("optimize mine.py:p --set population_size=8 --max-evals 8 --out run")
    diffaero("analyze mine.py:p")
    assert (da.load(tmp_path / "run").n_evals, list((tmp_path / "case").iterdir())) == (8, [])


@pytest.mark.skipif(sys.platform == "win32", reason="The C library is found by a POSIX name.")
def test_what_a_functions_programs_and_libraries_print_stays_out_of_the_table(capfd):
    write_function("import ctypes; os.system('echo program'); ctypes.CDLL(None).puts(b'library')")
    Path("designs.csv").write_text("0.25,0.5")
    assert diffaero("evaluate mine.py:p designs.csv").stdout.endswith("0.25,0.5,0.25,0.5,-1,true,true\n")
    printed = capfd.readouterr()
    assert (printed.out, printed.err.split()) == ("", ["program", "library"])


def test_a_missing_program_stops_the_run_with_its_error():
    write_solver(file=FILE.replace("{python}", "./absent"))
    refusal = diffaero("optimize mine.toml --set population_size=8", status=2).stderr
    assert f"first error: FileNotFoundError: [Errno 2] No such file or directory: '{Path.cwd()}/absent'" in refusal


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("sys.exit()", "wrote no results.txt"),
        ("open('results.txt', 'wb').write(bytes(range(256))); sys.exit()", "no line for p"),
        ("a = float('nan')", "NaN"),
        ("os.kill(os.getpid(), 9)", "ended by SIGKILL"),
        ("input()", "EOFError"),
    ],
)
def test_a_fault_fails_the_design_with_its_cause(fault, message, caplog):
    write_solver(fault)
    assert not da.get_problem("mine.toml").evaluate([0.5, 0.5]).ok
    assert message in caplog.text
    assert len(Path("calls").read_text().split()) == 1


def test_the_time_limit_ends_all_that_the_solver_started(caplog, assert_ended):
    write_solver(
        "for own in (False, True):\n"
        "    child = subprocess.Popen(['sleep', '600'], start_new_session=own)\n"
        "    print(child.pid, file=open(here + '/calls', 'a'), flush=True)\n"
        "time.sleep(600)"
    )
    assert not da.get_problem("mine.toml", time_limit=1.5).evaluate([0.5, 0.5]).ok
    assert "time limit of 1.5 s" in caplog.text
    assert len(Path("calls").read_text().split()) == 3
    assert_ended("calls")


def test_arguments_reach_the_solver_as_they_are():
    arguments = ["; touch oops", "$HOME", "two words", "{{a}}", "{print $1}", "x={a}"]
    fault = "open(here + '/seen', 'w').write('\\n'.join(sys.argv[3:]))"
    write_solver(fault, FILE.replace('"{b}"]', '"{b}", ' + json.dumps(arguments)[1:]))
    assert da.get_problem("mine.toml").evaluate([1, 0]).ok
    assert Path("seen").read_text().splitlines() == [*arguments[:3], "{a}", "{print $1}", "x=1"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format = 1"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "format = ", "not valid TOML"),
        ("[solver]", "[wing]", "no [solver] table"),
        ("[solver]", "[solver]\ntimelimit = 3", "Did you mean time_limit"),
        ("[solver]", "[solver]\ntime_limit = 0", "time_limit is 0"),
        ("constraints", "constraint", "Did you mean constraints"),
        ('name = "q"', 'name = "q", maximise = true', "Did you mean maximize"),
        ('name = "q"', 'name = "q", reference = 2', "one for each of 2"),
        ('name = "q"', 'name = "P"', "used twice"),
        ('name = "q"', 'name = "a"', "used twice"),
        ('name = "q"', 'name = "wing mass"', "cannot be a name"),
        ('"a", lower = 0', '"a", lower = 2', "reversed"),
        ('"a", lower = 0', '"a", lower = "0"', "variables[0].lower"),
        ('"a", lower = 0', '"a", values = [1]', "do not fit together"),
        ("command = [", 'command = "solve"\ngradient_command = [', "list of arguments"),
        ("{a}", "{aa}", "Unknown placeholder 'aa'"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(old, new, message):
    write_solver(file=FILE.replace(old, new))
    assert message in diffaero("optimize mine.toml", status=2).stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize absent.toml", "no file"),
        ("optimize mine.toml --set limit=3", "Unknown option"),
        ("optimize mine.toml --workers 0", "workers is 0"),
        ("optimize mine.toml --workers 2 --dask unused://scheduler", "one or the other"),
        ("optimize mine.toml --dask unused://scheduler", 'pip install "diffaero[dask]"'),
    ],
)
def test_wrong_flags_are_refused(line, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    write_solver()
    assert message in diffaero(line, status=2).stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize("address", ["unused://scheduler", "tcp://127.0.0.1:port"])
def test_a_malformed_dask_address_is_refused(address):
    write_solver()
    assert "tcp://HOST:PORT" in diffaero(f"optimize mine.toml --dask {address}", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_kind_of_variable_is_read_from_a_file_saved_on_windows(encoding):
    kinds = (
        '{name = "a", lower = 1, upper = 3, integer = true}, {name = "b", values = [2, 1], ordered = true, unit = "°"}'
    )
    text = FILE.replace(FILE.splitlines()[1], f"variables = [{kinds}]")
    text = text.replace('"p"', '"p", reference = 4').replace('"q"', '"q", reference = 5, maximize = true')
    Path("mine.toml").write_text(text, encoding, newline="\r\n")
    described = da.get_problem("mine.toml").description
    assert described.variables == (da.Variable.integer("a", 1, 3), da.Variable.choice("b", [1, 2], "°", ordered=True))
    assert described.reference == (4, -5)


@pytest.mark.parametrize(
    "text",
    [
        "p 1.5 2 -3e-100\nq 4",
        "\ufeff# title\r\nQ = 4.\r\nother text\r\n  P:\t0.15D+01  2.0  -0.3-099 # note\r\n",
        '"p",1.5,2,-3E-100\nq;4;;',
    ],
)
def test_results_are_read_as_programs_write_them(text):
    Path("results.txt").write_text(text, "utf-8")
    assert read_results(Path("results.txt"), ["p", "q"], 2) == {"p": [1.5, 2, -3e-100], "q": [4]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p 1,5", "'1,5'"),
        ("p ******", "not a number"),
        ("p 1.#QNAN", "not a number"),
        ("p,,5", "not a number"),
        ("p 1 2 3", "3 numbers"),
        ("p 1\np 2", "line 2"),
        ("", "no line"),
    ],
)
def test_doubtful_results_are_refused(text, message):
    Path("results.txt").write_text(text)
    with pytest.raises(BadResults, match=message):
        read_results(Path("results.txt"), ["p"], 1)


@pytest.mark.slow
def test_a_function_from_a_file_runs_on_workers_even_if_it_cannot_be_pickled():
    Path("neighbour.py").write_text("def double(x):\n    print('chatter')\n    return 2 * x")
    source = "import threading, neighbour, diffaero as da\nlock = threading.Lock()\n"
    source += "p = da.Problem.from_callable(lambda x: lock and neighbour.double(x), [0, 0], [1, 1])"
    Path("mine.py").write_text(source)
    Path("designs.csv").write_text("0.25,0.5")
    for flags in ("", "--workers 1"):
        assert diffaero(f"evaluate mine.py:p designs.csv {flags}").stdout.splitlines()[1:] == [
            "0.25,0.5,0.5,1,true,true"
        ]
    assert "100 evaluations" in diffaero("optimize mine.py:p --optimizer nsga2 --max-evals 100 --workers 2").stdout


@pytest.mark.slow
def test_the_example_is_optimised_with_its_gradients():
    shutil.copytree(EXAMPLE, "a folder")
    result = da.minimize(da.get_problem("a folder/spar.toml"), max_evals=200, workers=2)
    assert (result.feasible, result.n_grads > 0, result.failures) == (True, True, ())


@pytest.mark.slow
@pytest.mark.parametrize("press", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_or_a_kill_ends_the_solver_and_loses_no_evaluation(interrupt, press, run, assert_same_run, assert_ended):
    write_solver(
        "if os.getcwd().endswith(('000012', '000013')):\n"
        "    child = subprocess.Popen(['sleep', '600'], start_new_session=True)\n"
        "    print(child.pid, file=open(here + '/children', 'a'), flush=True)\n"
        "    time.sleep(600)"
    )
    line = "optimize mine.toml --optimizer nsga2 --set population_size=8 --max-evals 24 --out run --workers 2"
    _, message = interrupt(
        line, lambda: Path("children").exists() and Path("children").read_text().count("\n") > 1, press
    )
    assert press == signal.SIGKILL or message.endswith("Interrupted. To go on: diffaero resume run\n")
    assert_ended("calls")
    assert_ended("children")
    resumed = da.resume("run")
    assert len(Path("calls").read_text().split()) == resumed.n_evals + 2 == 26
    assert_same_run(resumed, run(da.get_problem("mine.toml")))
