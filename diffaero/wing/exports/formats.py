"""Writing one design of a wing for other programs, or as a wing file of its own."""

import os
import tomllib
from pathlib import Path

from jax.typing import ArrayLike

from diffaero.core.problem import Problem
from diffaero.errors import InputError, unknown_name
from diffaero.io.files import write_atomically
from diffaero.problems.airfoil.coordinate_file import write_airfoil
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.problems.goland import Goland
from diffaero.report.summary import problem_title
from diffaero.wing.details import one_design
from diffaero.wing.exports.nastran import FLUTTER, MODES, nastran_deck
from diffaero.wing.exports.vtk import vtk_file
from diffaero.wing.file import shipped_text, wing_in
from diffaero.wing.fixed import fixed_wing, wing_text
from diffaero.wing.problem import WingProblem

_DECKS, _MESHES = (".bdf", ".dat", ".nas"), (".vtu", ".vtk")


def export(problem: Problem, x: ArrayLike | None, path: str | os.PathLike[str], solution: int | None = None) -> None:
    """Write the design `x` of a user's wing or of `goland` to a new file, whose suffix gives its kind.

    A design of `naca0012` is written as a coordinate file (.dat).

    Args:
        x: the variables of one design, or None for a wing that has none.
        path: a Nastran deck (.bdf, .dat or .nas), a VTK mesh (.vtu or .vtk), or a wing file with no variables (.toml).
        solution: of a deck: 103 for natural modes, or by default 145 for flutter.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}. Give the name of a new file.")
    path = Path(path)
    check_export(path, solution)
    if isinstance(problem, NACA0012):
        if path.suffix.lower() != ".dat" or solution is not None:
            raise InputError("A section is written as a coordinate file. Give a name ending in .dat, and no solution.")
        write_airfoil(problem.section(problem.baseline if x is None else x), path)
        return
    wing, suffix = _as_wing(problem), path.suffix.lower()
    x = one_design(wing, x)
    if suffix in _DECKS:
        content = nastran_deck(wing, x, int(solution or FLUTTER), problem_title(problem.description)).encode("ascii")
    elif suffix in _MESHES:
        content = vtk_file(wing, x, suffix)
    else:
        content = wing_text(fixed_wing(wing.wing, x)).encode()
    check_export(path, solution)  # Compiling took a while.
    write_atomically(path, content)


def check_export(path: Path, solution: int | None) -> None:
    """Refuse what `export` would, before a problem is made."""
    if os.path.lexists(path) or not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path} exists already, or its folder does not. Give a new file in an existing folder.")
    if path.suffix.lower() not in (known := (*_DECKS, *_MESHES, ".toml")):
        raise unknown_name("kind of file", path.suffix, known)
    if solution is not None and (solution not in (MODES, FLUTTER) or path.suffix.lower() not in _DECKS):
        raise InputError(f"solution is {solution!r}. Give {MODES} or {FLUTTER} for a Nastran deck, or leave it out.")


def _as_wing(problem: Problem) -> WingProblem:
    """`goland` has a twin among the shipped wings, with the same variables."""
    if isinstance(problem, WingProblem):
        return problem
    if not isinstance(problem, Goland):
        name = problem.description.name if isinstance(problem, Problem) else repr(problem)[:80]
        raise InputError(f"{name} has no structure to export. Give a wing's problem, or goland's.")
    content, options = tomllib.loads(shipped_text("goland")), dict(problem.description.options or ())
    content["mesh"]["shells"], content["flutter"]["aero"] = options["mesh"], options["aero"]
    return WingProblem(wing_in(content))
