"""Every fenced block of the manual is followed as a reader would follow it: a page at a time, in one folder.

| block | what is done |
|---|---|
| `python` | It is run as a script. The numbers in a comment on a `print` must be printed, to their last digit. |
| `sh` | `diffaero` and `cat` are run. What `pip`, `pytest` and `python` name must exist: other tests run those. |
| first line `# NAME.ext` | It is that file. After `# in NAME.toml`, its tables replace those of the file. |
| `text` of `diffaero` lines | It is a synopsis, and is compared with the help. |
| any other `text` | It is output of the block before, but for its numbers, and `...` stands for anything. |
| `diagram` | It is the package's layers, and is compared with those that import-linter holds. |

A block must be refused if the next shows an `Error:`, and must succeed otherwise.
"""

import contextlib
import functools
import http.client
import inspect
import io
import os
import re
import runpy
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
import tomllib
import types
from decimal import Decimal
from pathlib import Path

import jax
import numpy as np
import pytest
import tomlkit
from markdown_it import MarkdownIt
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.studies.study_file import read_study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLOW_PAGES = [ROOT / "docs" / name for name in ("flow.md", "airfoil-design.md")]
OTHER_PAGES = [page for page in PAGES if page not in FLOW_PAGES and "```" in page.read_text("utf-8")]
NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
FLAG = r"(?<![\w-])--[a-z][a-z-]*"

SMALL_BUDGET = {
    r"diffaero optimize (goland|wing\.toml)": r"\g<0> --max-evals 400",
    r"diffaero optimize naca0012": r"\g<0> --max-evals 4 --set first_sample=4 --set rechecked=0",
    r"diffaero \w+ naca0012": r"\g<0> --set mesh=48,32",
    r"diffaero airfoil \S+": r"\g<0> --mesh 48,32",
    r"solve_flow\(section": r"\g<0>, mesh=(48, 32)",
    r"--max-evals 8000": "--max-evals 600",
    r"--row \d+": "--row 1",
    r"max_evals=(4000|21_600)": "max_evals=400",
    r'max_evals=\d+(?=, out="runs/cluster")': "max_evals=60",
    r"seeds = 11": "seeds = 4",
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_is_one_that_can_be_followed(page):
    blocks = blocks_of(page)
    for index, block in enumerate(blocks):
        if is_output(block):
            assert index, "Output stands before any block."
            assert steps_of(blocks[index - 1]), f"Nothing is run that could print {block.content}"
        elif (name := file_of(block)) and not name.endswith(".toml"):
            assert any(name in later.content for later in blocks[index + 1 :]), f"Nothing reads {name}."
        else:
            steps_of(block)


@pytest.mark.slow
@pytest.mark.parametrize("page", FLOW_PAGES, ids=lambda page: page.name)
def test_a_reader_can_follow_the_flow_page(page, tmp_path, monkeypatch):
    """Here running takes longer than compiling, so the programs are optimised."""
    follow(page, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compiles", "slurm_on_the_loopback")
@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.name)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    follow(page, tmp_path, monkeypatch)


def follow(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = blocks_of(page)
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if is_output(block):
            continue
        shown = following.content if following and is_output(following) else ""
        try:
            with jax.numpy_rank_promotion("allow"):
                printed = "\n".join(step() for step in steps_of(block))
        except da.InputError as error:
            if not shown.startswith("Error:"):
                raise
            printed = f"Error: {error}"
        print(f"{page.name}, line {block.map[0] + 1}:\n{printed}")
        assert_same_form(shown, printed)


def test_the_synopsis_has_every_command_and_flag():
    synopsis = blocks_of(ROOT / "docs" / "commands.md")[0].content
    usages = {line.split()[1]: set(re.findall(FLAG, line)) for line in synopsis_lines(synopsis)}
    assert usages == {command: flags_of(command) for command in commands()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_the_prose_exist(page):
    for code in re.findall(r"(?<!`)`(diffaero [a-z][^`]*|python examples/[^`]*)`", page.read_text("utf-8")):
        step_of(shlex.split(code))


def test_the_diagram_has_the_layers_that_import_linter_holds():
    rows = re.findall(r"^│(.*)│", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.MULTILINE)
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
    assert [row.strip().replace("│", "|") for row in rows] == contracts[0]["layers"]


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in PAGES[0].read_text("utf-8").splitlines() if line.endswith("pytest"))
    assert command in (ROOT / ".ci" / "run").read_text()


# What a block asks for. Whatever can be checked without running it is checked here.


def blocks_of(page):
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    return [token for token in tokens if token.type in ("fence", "code_block") and token.info != "diagram"]


def file_of(block):
    named = re.match(r"# (?:in )?(\S+\.\w+)\n", block.content)
    return named[1] if named and block.info in ("toml", "text") else None


def is_output(block):
    return block.info == "text" and not file_of(block) and not block.content.startswith("diffaero ")


def synopsis_lines(text):
    return re.sub(r"\n +", " ", text).splitlines()


def steps_of(block):
    """Functions that do what the block says, at a small budget, and return what that prints."""
    text = block.content
    for pattern, replacement in SMALL_BUDGET.items():
        text = re.sub(pattern, replacement, text)
    if name := file_of(block):
        return [functools.partial(write_file, Path(name), text)]
    if block.info == "python":
        compile(text, "block", "exec")
        return [functools.partial(run_as_two_ranks if "jax.distributed" in text else run_script, text)]
    if block.info == "sh":
        lines = re.split(r"\n|&&", text.replace("\\\n", ""))
        return [step for line in lines if (words := shlex.split(line, comments=True)) and (step := step_of(words))]
    assert block.info == "text", f"No test knows how to follow this block:\n{text}"
    for line in synopsis_lines(text):
        step_of(line.split())
    return []


def step_of(words):
    """The function that runs a line of the shell, unless that is left to other tests."""
    flags = set(re.findall(FLAG, " ".join(words)))
    match [words[0].removeprefix(".venv/bin/"), *words[1:]]:
        case ["diffaero", command, *arguments]:
            assert command in commands()
            assert flags <= flags_of(command) | {"--help"}
            return functools.partial(run_steer if command == "steer" else run_command, [command, *arguments])
        case ["cat", name]:
            return Path(name).read_text
        case ["taskset", "-c", _, *rest]:
            return step_of(rest)
        case [assignment, *rest] if re.fullmatch(r"[A-Z_]+=\S*", assignment):
            return step_of(rest)
        case ["python", script, *_] if script.startswith("examples/"):
            assert flags <= set(re.findall(FLAG, (ROOT / script).read_text("utf-8")))
        case ["pip", "install", *wanted]:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
            assert set(re.findall(r"[\[,](\w+)", " ".join(wanted))) <= extras.keys()
        case ["pytest", *arguments]:
            assert all((ROOT / word).exists() for word in arguments if word.startswith("tests"))
        case _:
            assert words[:3] == ["python3", "-m", "venv"], f"No test knows how to run {shlex.join(words)}"
    return None


@functools.cache
def commands():
    return re.findall(r"^  (\w+)  ", invoke(["--help"]).partition("Commands:")[2], re.MULTILINE)


@functools.cache
def flags_of(command):
    return set(re.findall(rf"^  ({FLAG})", invoke([command, "--help"]).partition("Options:")[2], re.M)) - {"--help"}


# Doing it.


def write_file(path, text):
    """A TOML file is also read. An edit that is refused is undone, as a reader would undo it."""
    if text.startswith("# in "):
        edited, text = text, path.read_text("utf-8")
        content = tomllib.loads(text)
        for heading in re.findall(r"^\[([\w.]+)\]", edited, re.MULTILINE):
            *outer, name = heading.split(".")
            old, new = (
                functools.reduce(dict.__getitem__, outer, tables) for tables in (content, tomllib.loads(edited))
            )
            old[name] = new[name]
        try:
            return write_file(path, tomlkit.dumps(content))
        except da.InputError:
            path.write_text(text, "utf-8")
            raise
    if path.parts[0] == "examples":
        assert tomllib.loads(text) == tomllib.loads(path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    if path.suffix == ".toml":
        (read_study if "problems" in tomllib.loads(text) else da.get_problem)(path)
    return ""


def invoke(arguments):
    result = CliRunner().invoke(app, arguments, env={"DIFFAERO_TRACEBACK": "1"}, catch_exceptions=False)
    if result.exit_code == 2:
        raise da.InputError(result.stderr.split("Error: ", 1)[-1])
    assert result.exit_code == 0, result.output
    return result.stdout


def run_command(arguments):
    """Whatever a command says that it wrote is there, and a run has found designs that can be used."""
    printed = invoke(arguments)
    assert printed.strip()
    for name in re.findall(r"^(?:Wrote|Page:|Report:|Table:|Wing file:) +(\S+\w)", printed, re.MULTILINE):
        assert Path(name).stat().st_size > 50
    if arguments[0] in ("optimize", "resume"):
        result = da.load(Path(re.search(r"Report: +(\S+)", printed)[1]).parent)
        assert len(result.f)
        assert np.isfinite(result.f).all()
        # A few random sections need not be feasible, nor all converge on a coarse mesh.
        assert (result.feasible and not result.n_failed) or result.description.name == "naca0012"
    return printed


def run_steer(arguments):
    """Open the address that it prints, and press Ctrl-C."""
    script = "import signal as s, diffaero.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
    with started(["-c", script, *arguments]) as process:
        line = process.stdout.readline()
        port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", line)[1])
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
            connection.request("GET", "/")
            assert connection.getresponse().status == 200
        while not Path(arguments[1], "checkpoint.npz").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        return line + finished(process)


def run_script(code):
    by_line = {}

    def record(*values):
        print(*values, file=by_line.setdefault(inspect.currentframe().f_back.f_lineno, io.StringIO()))

    Path("block.py").write_text(code, "utf-8")
    runpy.run_path("block.py", {"print": record}, "__main__")
    for number, line in enumerate(code.splitlines(), 1):
        if line.lstrip().startswith("print("):
            assert_as_commented(line.partition("  # ")[2], by_line[number].getvalue())
    return with_numbers("".join(stream.getvalue() for stream in by_line.values()))


def run_as_two_ranks(code):
    """They meet on a free port of the loopback, and must print the same."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f'"127.0.0.1:{free.getsockname()[1]}"'
    meeting = f'{address}, coordinator_bind_address={address}, cluster_detection_method="deactivate"'
    code, count = re.subn(r'(?<=initialize\()"localhost:\d+"', meeting, code)
    assert count == 1
    with started(["-c", code], RANK="0") as first, started(["-c", code], RANK="1") as second:
        [last_line] = {finished(process).splitlines()[-1] for process in (first, second)}
    return with_numbers(last_line)


@contextlib.contextmanager
def started(arguments, **environment):
    options = {"env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(process):
    printed = process.communicate(timeout=1200)[0]
    assert process.returncode == 0
    return printed


@pytest.fixture
def slurm_on_the_loopback(monkeypatch):
    """Two Dask workers in this process stand in for a queue's."""

    @contextlib.contextmanager
    def cluster(cores, memory, walltime):
        from distributed import LocalCluster

        # Even with no dashboard the scheduler serves HTTP, which must stay on the loopback.
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
        with LocalCluster(n_workers=2, threads_per_worker=cores, processes=False, **options) as local:
            local.scale = lambda *_, **__: None
            yield local

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=cluster))


# Judging what is printed.


def with_numbers(printed):
    assert re.search(r"\d", printed)
    assert not re.search(r"\b(nan|inf)\b", printed)
    return printed


def assert_as_commented(comment, printed):
    """The comment's numbers, truth values and names in capitals are printed, in that order."""
    pattern = rf"{NUMBER}|\b(?:True|False|[A-Z]{{4,}})\b"
    remaining = iter(re.findall(pattern, printed))
    for wanted in re.findall(pattern, comment):
        assert any(agree(wanted, found) for found in remaining), f"{printed} is not {comment}"


def agree(wanted, found):
    if wanted.isalpha() or found.isalpha():
        return wanted == found
    return abs(float(found) - float(wanted)) < 10 ** Decimal(wanted).as_tuple().exponent


def assert_same_form(shown, printed):
    def form(text):
        return [
            " ".join(re.sub(NUMBER, "0", re.sub(r"(?<=\d),(?=\d{3})", "", line)).split()) for line in text.splitlines()
        ]

    for line in filter(None, form(shown)):
        pattern = ".*".join(map(re.escape, line.split("...")))
        assert any(re.fullmatch(pattern, found) for found in form(printed)), f"{line} is not in\n{printed}"


@pytest.mark.parametrize(
    ("check", "shown", "printed"),
    [
        (assert_as_commented, "166 m/s", "167.2"),
        (assert_as_commented, "True 0.5", "False 0.5"),
        (assert_as_commented, "-0.71 twice: -0.71", "[-0.707 0.707]"),
        (assert_same_form, "mass [kg]  2.5", "mass [g] 2.5"),
        (assert_same_form, "1 2 3", "1 2"),
    ],
)
def test_other_output_than_is_shown_is_noticed(check, shown, printed):
    check(shown, shown)
    with pytest.raises(AssertionError):
        check(shown, printed)


@pytest.mark.parametrize(
    "text",
    [
        "```\nx\n```",
        "```toml\nseeds = 3\n```",
        "```sh\nmake\n```",
        "```sh\ndiffaero list --all\n```",
        "```sh\ndiffaero optimise goland\n```",
        "```sh\npip install 'diffaero[all]'\n```",
    ],
)
def test_a_block_that_cannot_be_followed_is_noticed(text):
    with pytest.raises(AssertionError):
        steps_of(*MarkdownIt().parse(text))
