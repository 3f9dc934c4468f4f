"""`Problem.warnings` of many designs: asking for them, and saying them briefly."""

from collections.abc import Sequence

import numpy as np

from diffaero.core.problem import Problem
from diffaero.core.verification import Recheck

DesignWarnings = tuple[tuple[str, ...] | None, ...]
"""For each design its warnings, or None if it was not checked for any."""

NOT_CHECKED = "not checked"
_MOST_RANGES = 8


def has_warnings(problem: Problem) -> bool:
    """Whether this kind of problem knows its model's validity."""
    return type(problem).find_warnings is not Problem.find_warnings


def warnings_of(problem: Problem, x: np.ndarray, asked: np.ndarray) -> DesignWarnings | None:
    """Of the rows of `x` where `asked` is true. None for a kind of problem that never has any."""
    if not has_warnings(problem):
        return None
    # One design at a time, so that tables of all sizes share a compiled program.
    return tuple(
        tuple(problem.warnings(design)) if is_asked else None for design, is_asked in zip(x, asked, strict=True)
    )


def front_warnings(problem: Problem, x: np.ndarray, recheck: Recheck | None) -> DesignWarnings | None:
    """Of every design of a front; or if the problem is costly, of those that its verification checked."""
    asked = np.full(len(x), not problem.is_costly)
    if recheck is not None:
        asked |= True if recheck.checked is None else recheck.checked
    return warnings_of(problem, x, asked)


def subject_of(warning: str) -> str:
    """What comes before the colon."""
    return warning.partition(":")[0]


def grouped(warnings: DesignWarnings | None) -> list[str]:
    """One message for each subject: how many designs have it, in which rows, and what is said of the first."""
    if warnings is None:
        return []
    subjects: dict[str, dict[int, str]] = {}
    for row, own in enumerate(warnings):
        for warning in own or ():
            subjects.setdefault(subject_of(warning), {}).setdefault(row, warning)
    n_checked = sum(own is not None for own in warnings)
    total = f"{n_checked:,} designs" if n_checked == len(warnings) else f"the {n_checked:,} designs checked"
    messages = []
    for subject, by_row in subjects.items():
        row, warning = next(iter(by_row.items()))
        if len(warnings) == 1:
            messages.append(warning)
            continue
        detail = warning.partition(":")[2].strip()
        message = f"{subject}: {len(by_row):,} of {total} ({listed_rows(list(by_row))})."
        messages.append(f"{message} In row {row + 1}: {detail}" if detail else message)
    return messages


def listed_rows(rows: Sequence[int] | np.ndarray) -> str:
    """Rising rows from 0, as a person counts them: "rows 1-3, 7". A long list is cut short."""
    numbers = np.asarray(rows) + 1
    ranges = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    words = [f"{own[0]}-{own[-1]}" if len(own) > 1 else str(own[0]) for own in ranges[:_MOST_RANGES]]
    if len(ranges) > _MOST_RANGES:
        words.append("...")
    return f"{'rows' if len(numbers) > 1 else 'row'} {', '.join(words)}"
