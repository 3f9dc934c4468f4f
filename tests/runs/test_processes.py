"""Commands in processes of their own: killed, racing each other, and without the right to write."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import psutil
import pytest

import diffaero as da
from diffaero.io.files import locked
from diffaero.runs.folder import RunFolder

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("quick_compiles"),
    pytest.mark.skipif(sys.platform == "win32", reason="It has neither SIGKILL nor permission bits."),
]

DIFFAERO = [sys.executable, "-m", "diffaero"]
DOOMED = [sys.executable, "-P", str(Path(__file__).with_name("doomed_command.py"))]
COMPILED = "optimize zdt1 --set n_var=3 --max-evals 1500"
HOST = "optimize ../solver.toml --optimizer nsga2 --set population_size=8 --max-evals 96"
SOLVER_FILE = """format = 1
variables = [{name = "a", lower = 0, upper = 1}, {name = "b", lower = 0, upper = 1}]
objectives = [{name = "p"}, {name = "q"}]
constraints = [{name = "r"}]
[solver]
command = ["{python}", "-S", "{here}/solver.py", "{a}", "{b}"]
"""
# It waits while there is a file `dead`, so one that outlives its run is seen.
SOLVER = """
import os, sys, time
a, b = map(float, sys.argv[1:])
with open("../../../calls", "a") as calls:
    print(os.getpid(), file=calls)
time.sleep(0.02)
while os.path.exists("../../../dead"):
    time.sleep(0.1)
if a > 0.875:
    sys.exit("The mesh is tangled.")
with open("results.txt", "w") as results:
    print("p", a, "\\nq", 1 - a + b, "\\nr", b - 0.9, file=results)
"""


@pytest.fixture(autouse=True)
def beside_a_solver(tmp_path, monkeypatch):
    (tmp_path / "solver.toml").write_text(SOLVER_FILE)
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def command(line, status=0, program=DIFFAERO):
    done = subprocess.run([*program, *line.split()], capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def is_at_work_here(pid):
    try:
        return Path(psutil.Process(int(pid)).cwd()).is_relative_to(Path.cwd())
    except psutil.Error:
        return False


def essence():
    """The names of the files, the bytes of the tables, and those of every array but the clocks."""
    arrays = {name: array.tobytes() for name, array in RunFolder("run").read().arrays.items() if "_time" not in name}
    return arrays | {path.name: path.suffix == ".csv" and path.read_bytes() for path in Path("run").iterdir()}


def what_is_left():
    names, journal = {path.name for path in Path("run").glob("*")}, Path("run/evaluations.jsonl")
    left = {name.split(".")[1] + " half written" for name in names if name.endswith(".tmp")}
    if journal.exists() and not journal.read_bytes().endswith(b"\n"):
        left.add("torn journal")
    if "checkpoint.npz" in names:
        return left | {da.load("run").n_evals}
    with pytest.raises(da.InputError, match=r"start it again as before|resume it"):
        da.load("run")
    return left | {"no checkpoint" if "run.json" in names else "no plan" if Path("run").exists() else "no folder"}


def moments(rng, is_host):
    """Ten for each of five runs: three in the first writes, five on the way, one in the tables, one in the report."""
    first = rng.sample(range(1, 16), 15)
    most_written, more = ("evaluations", 4) if is_host else ("checkpoint", 1)  # A host's round has more steps.
    for run in range(5):
        on_the_way = [f"{name} {rng.randint(1, 12)} 0" for name in ("checkpoint", ".csv")]
        on_the_way += [f"{most_written} {rng.randint(1, 12 * more)} 0"]
        on_the_way += [f"run {rng.randint(1, 40 * more)} {rng.uniform(0, 0.2):.3f}" for _ in range(2)]
        yield [
            *(f"run {count} 0" for count in sorted(first[run::5])),
            *rng.sample(on_the_way, 5),
            f"final {rng.randint(1, 9)} 0",
            f"report {rng.randint(1, 3)} 0",
        ]


@pytest.mark.parametrize(("line", "workers"), [(COMPILED, ""), (HOST, "--workers 2")], ids=["compiled", "host"])
def test_a_run_killed_at_50_random_moments_resumes_to_the_unbroken_one(line, workers):
    def go_on():
        return f"resume run {workers}" if Path("run/run.json").exists() else f"{line} --out run {workers}"

    command(go_on())
    unbroken, n_calls, seen = essence(), len(calls()), set()
    for kills in moments(random.Random(0), is_host=bool(workers)):
        shutil.rmtree("run")
        Path("calls").unlink(missing_ok=True)
        for moment in kills:
            command(f"{moment} {go_on()}", -signal.SIGKILL, DOOMED)
            wait_until(lambda: not any(map(is_at_work_here, calls())))
            Path("dead").unlink()
            seen |= (left := what_is_left())
            print(moment, left)
        command(go_on())
        assert essence() == unbroken
        assert n_calls <= len(calls()) <= n_calls + 2 * len(kills)  # A kill costs what each worker has in hand.
    halves = {f"{name} half written" for name in ("run", "checkpoint", "front", "history", "report")}
    assert seen >= {"no folder", "no plan", "no checkpoint", *halves, *["torn journal"] * bool(workers)}
    assert sum(isinstance(state, int) for state in seen) >= 8


def test_of_processes_that_race_for_a_folder_one_has_it_and_it_can_be_reported_meanwhile():
    def race(line):
        Path("dead").touch()
        racers = [subprocess.Popen([*DIFFAERO, *line.split()], stderr=subprocess.PIPE, text=True) for _ in range(2)]
        try:
            wait_until(lambda: any(racer.poll() is not None for racer in racers) and any(map(is_at_work_here, calls())))
            assert "run is in use" in command("resume run", 2)
            command("report run")
        finally:
            Path("dead").unlink()
            messages = [racer.communicate(timeout=600)[1] for racer in racers]
        statuses = [racer.returncode for racer in racers]
        assert sorted(statuses) == [0, 2]
        return messages[statuses.index(2)]

    message = race(f"{HOST} --max-evals 8 --out run")
    assert "run is in use" in message or "run already holds a run" in message
    assert "run is in use" in race("resume run --max-evals 16")
    assert da.load("run").n_evals == len(calls()) == 16


@pytest.mark.skipif(int(filelock.__version__.split(".")[0]) < 4, reason="Older versions share a lock with a fork.")
def test_a_fork_that_outlives_a_killed_process_does_not_keep_its_folder():
    script = (
        "import os, pathlib; from diffaero.io.files import locked\n"
        "with locked(pathlib.Path('run')):\n"
        "    os.kill(os.getpid(), 9) if os.fork() else (print(flush=True), input())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert (process.stdout.readline(), process.wait()) == (b"\n", -signal.SIGKILL)
        with locked(Path("run")):
            process.communicate(b"\n")


def test_a_folder_that_is_read_only_is_read_and_left_alone():
    unprivileged = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    if unprivileged and (not shutil.which("setpriv") or subprocess.run([*unprivileged, "true"]).returncode):
        pytest.skip("Root cannot give up its right to write here.")
    data, program = Path(__file__).parents[1] / "data", [*unprivileged, *DIFFAERO]
    shutil.copytree(data / "run-format-1", "run")
    shutil.copytree(data / "study-format-1", "study")
    before = essence()
    for folder in ("run", "study/tiny-results"):
        Path(folder).chmod(0o555)
    for line in ("resume run", "report run", "study study/tiny.toml"):
        assert "cannot be written: Permission denied. Use" in command(line, 2, program)
    assert "not a folder that can be written to" in command(f"{COMPILED} --out run/inner", 2, program)
    command("report run --out page.html", 0, program)
    assert (essence(), Path("page.html").exists()) == (before, True)


@pytest.mark.parametrize("loss", ["kill", "power"])
def test_a_cut_write_to_the_compilation_cache_spoils_no_later_one(tmp_path, monkeypatch, loss):
    script = (
        "import diffaero, jax; jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)\n"
        "assert jax.jit(lambda x: 2 * x)(3.0) == 6"
    )
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    command("", program=[sys.executable, "-c", script])
    (program,) = tmp_path.glob("diffaero/compiled/*lambda*-cache")
    os.truncate(program, 100 if loss == "kill" else 0)
    if loss == "kill":
        program.with_name(program.name.removesuffix("cache") + "atime").unlink()
    assert "cache" not in command("", program=[sys.executable, "-c", script])
    assert program.stat().st_size > 100
