"""The tables that `diffaero recover` prints."""

from diffaero.core.description import heading
from diffaero.report.summary import number
from diffaero.wing.recovery import Laid, Recovery


def stacks_table(recovery: Recovery) -> list[list[str]]:
    """A row for each wall's stack of plies."""
    rows = [[name, *_stack_cells(laid)] for name, laid in recovery.stacks.items()]
    return [["wall", "span", "plies", "mismatch", "angles [deg]"], *rows]


def outputs_table(recovery: Recovery) -> list[list[str]]:
    """The outputs before and after: a row for each number, such as each of the frequencies."""
    units = recovery.problem.output_units
    rows = [["output", "parameters", "plies"]]
    for name, after in recovery.after.items():
        for index, pair in enumerate(zip(recovery.before[name].flat, after.flat, strict=True), 1):
            rows.append([heading(f"{name} {index}" if after.ndim else name, units.get(name, "")), *map(number, pair)])
    return rows


def _stack_cells(laid: Laid) -> list[str]:
    """In the usual notation a symmetric stack lists one half; a middle ply follows the bracket."""
    half, has_middle = divmod(len(laid.angles), 2)
    words = []
    if half:
        words.append(f"[{'/'.join(f'{angle:g}' for angle in laid.angles[:half])}]s")
    if has_middle:
        words.append(f"{laid.angles[half]:g}")
    return [f"{laid.start:.3f} to {laid.end:.3f}", str(len(laid.angles)), f"{laid.mismatch:.3f}", " about ".join(words)]
