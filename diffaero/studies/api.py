"""Running a study, or what is left of it."""

import contextlib
import itertools
import json
import logging
import os
from pathlib import Path

import numpy as np

from diffaero.core.external.dispatch import check_workers
from diffaero.core.variables import wide_bounds_warnings
from diffaero.io.files import user_path, write_atomically
from diffaero.numerics.parallel.devices import require_single_process
from diffaero.runs.console import ProgressBar
from diffaero.runs.result import Designs
from diffaero.runs.stored_values import evaluated_if_changed
from diffaero.studies.cell import Cell, run_cells
from diffaero.studies.comparison import Comparison, Findings
from diffaero.studies.folder import StudyFolder
from diffaero.studies.plan import Case, Pair, Study
from diffaero.studies.study_file import read_study
from diffaero.studies.tables import RESULT_COLUMNS, csv_files

_log = logging.getLogger("diffaero")


def study(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> dict[str, np.ndarray]:
    """Run the cells of a study file that are not stored yet, and write the tables and the report.

    Args:
        out: the study's folder. For `compare.toml` it is by default `compare-results`, beside the file.
        workers: run the cells on this many processes, which does not change them.
        progress: show a bar. By default it is shown on a terminal.

    Returns the columns of results.csv, with a row for each cell. NaN stands for what does not apply.
    """
    path = user_path(path)
    rows = run_study(path, folder_for(path, out), workers, progress).rows
    return {name: np.array([row[name] for row in rows]) for name in RESULT_COLUMNS}


def folder_for(path: Path, out: str | os.PathLike[str] | None) -> Path:
    """Where the study in this file is kept."""
    return path.parent / f"{path.stem}-results" if out is None else user_path(out)


def run_study(path: Path, out: Path, workers: int | None, progress: bool | None) -> Findings:
    """`study`, giving all that it finds."""
    # The pages take a third of a second to load, which no other user of the package should wait for.
    from diffaero.studies.page import study_page

    require_single_process("A study", "Give it workers")
    workers = check_workers(None, workers)
    with ProgressBar(progress) as bar:
        bar.stage("Reading the study")
        plan = read_study(path)
        folder = StudyFolder(out)
        with folder.held():
            errors = _run_missing_cells(plan, folder, workers, bar)
            bar.stage("Writing the report")
            findings = _findings(plan, folder, errors)
            for name, text in csv_files(findings).items():
                write_atomically(folder.path / name, text.encode())
            write_atomically(folder.path / "report.html", study_page(findings).encode())
    return findings


def _run_missing_cells(plan: Study, folder: StudyFolder, workers: int | None, bar: ProgressBar) -> dict[Path, str]:
    """Run and store the cells that are missing. Returns what went wrong, by the path of each failed one."""
    # Two labels for one recipe share their cells.
    pairs = {pair.recipe: pair for row in plan.pairs.values() for pair in row}.values()
    bar.stage("Checking the stored cells")
    by_problem: dict[str, list[Pair]] = {}
    for pair in pairs:
        by_problem.setdefault(json.dumps(pair.case.identity, sort_keys=True, default=str), []).append(pair)
    wanted: dict[Pair, list[int]] = {}
    for group in by_problem.values():
        wanted |= _seeds_to_run(group, plan.seeds, folder)
    count = sum(map(len, wanted.values()))
    total = len(pairs) * len(plan.seeds)
    for versions in sorted(folder.versions_read - {folder.versions}):
        _log.warning("Some stored cells were made with other versions (%s). They are used as they are.", versions)
    unused = folder.count_cells() - (total - count)
    stage = f"Running {count:,} of {total:,} cells"
    if unused > 0:
        stage += f" ({unused:,} stored ones are kept unused)"
    bar.stage(stage)

    errors = {}
    reported = set()
    with contextlib.closing(run_cells(wanted, workers)) as outcomes:
        for done, (pair, seed, cell) in enumerate(outcomes, 1):
            if isinstance(cell, Cell):
                folder.write(pair, seed, cell)
            else:
                errors[folder.cell_path(pair, seed)] = cell
                if pair not in reported:
                    _log.warning("%s on %s failed with seed %d: %s", pair.label, pair.case.label, seed, cell)
                    reported.add(pair)
            detail = f"{done:,} done"
            if errors:
                detail += f", {len(errors):,} failed"
            bar.update(done / count, detail)
    return errors


def _seeds_to_run(pairs: list[Pair], seeds: tuple[int, ...], folder: StudyFolder) -> dict[Pair, list[int]]:
    """The missing seeds of one problem's pairs; or all, if any stored cell shows that its model has changed."""
    missing: dict[Pair, list[int]] = {pair: [] for pair in pairs}
    for pair, seed in itertools.product(pairs, seeds):
        cell = folder.read(pair, seed)
        if cell is None:
            missing[pair].append(seed)
        elif evaluated_if_changed(pair.case.problem, Designs(cell.x, cell.f, cell.g)) is not None:
            place = folder.set_aside(pairs, folder.cell_path(pair, seed))
            _log.warning(
                "Changed model: %s no longer gives the values of its stored cells, so all are run again. "
                "The earlier ones are in %s.",
                pair.case.label,
                place,
            )
            return {pair: list(seeds) for pair in pairs}
    return missing


def _warn_of_wide_bounds(case: Case, cells: list[Cell]) -> None:
    variables = case.problem.description.variables
    for cell in cells:
        for warning in wide_bounds_warnings(variables, cell.x):
            _log.warning("%s: %s", case.label, warning)
            return


def _findings(plan: Study, folder: StudyFolder, errors: dict[Path, str]) -> Findings:
    def cell(pair: Pair, seed: int) -> Cell | str:
        return errors.get(folder.cell_path(pair, seed)) or folder.read(pair, seed) or "Its file was removed meanwhile."

    comparisons = []
    for case, pairs in plan.pairs.items():
        cells = {pair.label: {seed: cell(pair, seed) for seed in plan.seeds} for pair in pairs}
        _warn_of_wide_bounds(case, [one for row in cells.values() for one in row.values() if isinstance(one, Cell)])
        comparison = Comparison(case, cells)
        paths = (folder.cell_path(pair, seed) for pair in pairs for seed in plan.seeds)
        for row, path in zip(comparison.rows, paths, strict=True):
            row["file"] = "" if row["error"] else path.as_posix()
        comparisons.append(comparison)
    return Findings(plan.name, [pair.label for pair in pairs], comparisons)
