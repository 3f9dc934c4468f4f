"""The text of `diffaero list`, from the registries. To renew it, run this file with Python."""

import contextlib
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

from diffaero.cli.parsing import folder_options
from diffaero.optimizers.goals import follows_goals
from diffaero.optimizers.registry import OPTIMIZERS, default_settings
from diffaero.problems.hpa.catalogue import GOALS, KINDS, LIMITS
from diffaero.problems.hpa.problem import HPA
from diffaero.problems.registry import FAMILIES, PROBLEMS, default_options
from diffaero.wing.file import SHIPPED
from diffaero.wing.recovery import PLY

ROOT = Path(__file__).parents[2]
INDENT = " " * 17


def print_listing():
    print("Problems")
    families = {family: [kind.__name__.lower() for kind in kinds] for family, kinds in FAMILIES.items()}
    grouped = set(KINDS).union(*families.values())
    for name, builder in PROBLEMS.items():
        if name not in grouped:
            options = {option: value for option, value in default_options(builder).items() if option != "checksum"}
            print_entry(name, builder, options)
    print_entry("hpaNNN", HPA, default_options(HPA))
    print_hpa_types()
    print("\nTest problems")
    for family, names in families.items():
        print_entry(" ".join(names), family, default_options(family))
    print("\nOptimisers (auto, the default, chooses among them and says why; as a rule it is tandem)")
    for name, kind in OPTIMIZERS.items():
        settings = {setting: value for setting, value in default_settings(kind).items() if setting != "goals"}
        print_entry(name, kind, settings)
    able = ", ".join(name for name, kind in OPTIMIZERS.items() if follows_goals(kind))
    print("", textwrap.fill(f"These follow --goal: {able}", 100, break_on_hyphens=False), sep="\n")


def print_entry(name, documented, defaults):
    def show(option, value):
        if isinstance(value, tuple):
            value = ",".join(map(str, value))
        if value is None:
            return f"{option}={'DIR' if option in folder_options(documented) else 'N'}"
        return f"{option}={str(value).lower()}"

    summary = (documented.__doc__ or "").partition("\n")[0]
    label = textwrap.fill(name, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    print((label.ljust(len(INDENT)) if len(label) < len(INDENT) else f"{label}\n{INDENT}") + summary)
    if defaults:
        print(f"{INDENT}  {'  '.join(show(*item) for item in defaults.items())}")


def print_hpa_types():
    indent = f"{INDENT}  "
    print(f"{indent}A twin has its type's constraints as a penalty. + marks an objective that is maximised.")
    print(f"{indent}type    twin    {'constraints':<34}objectives")
    twins = {(kind.goals, kind.limits): kind.name for kind in KINDS.values() if kind.penalized}
    for kind in (kind for kind in KINDS.values() if not kind.penalized):
        limits = " ".join(LIMITS[number][0].removeprefix("g_") for number in kind.limits)
        goals = " ".join("+" * goal.maximize + goal.name for goal, _ in map(GOALS.__getitem__, kind.goals))
        print(f"{indent}{kind.name}  {twins[kind.goals, kind.limits]}  {limits:<34}{goals}")


def test_the_listing_is_that_of_the_registries(diffaero, capsys):
    print_listing()
    assert capsys.readouterr().out == diffaero("list").stdout, __doc__


def test_the_version_is_that_of_the_project(diffaero):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert diffaero("--version").stdout == f"diffaero {project['version']}\n"


def test_the_help_gives_the_librarys_own_choices(diffaero):
    assert ", ".join(SHIPPED) in " ".join(diffaero("new --help").stdout.split())
    assert f"default: {PLY}" in " ".join(diffaero("recover --help").stdout.split())


@pytest.mark.parametrize("line", ["--help", "list", "optimize --help"])
def test_help_and_list_load_no_numerical_library(line):
    command = [sys.executable, "-X", "importtime", "-m", "diffaero", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {entry.rpartition("|")[2].strip() for entry in done.stderr.splitlines()}
    assert "optimiser" in done.stdout
    assert loaded & {"typer", "jax", "numpy", "scipy", "matplotlib"} == {"typer"}


if __name__ == "__main__":
    with (ROOT / "diffaero/cli/listing.txt").open("w") as file, contextlib.redirect_stdout(file):
        print_listing()
