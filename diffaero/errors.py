"""The exceptions for faults that a user can mend, and the checks of arguments that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A wrong name, option, number or file. The message gives the cause and the remedy."""


class ExecutorError(RuntimeError):
    """The executor cannot do its work, through no fault of a design."""


def unknown_name(kind: str, name: object, known: Iterable[str], remedy: str | None = None) -> InputError:
    """The error for a name that is not among `known`, offering the near ones."""
    known = list(known)
    near = difflib.get_close_matches(str(name).lower(), known)
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    remedy = remedy or (f"Choose from: {', '.join(known)}." if known else "There are none; leave it out.")
    return InputError(f"Unknown {kind} {name!r}.{hint} {remedy}")


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, if it is a whole number from `lowest` to `highest`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = _as_float(value)
        if number.is_integer() and lowest <= number <= highest:
            return int(number)
    raise InputError(f"{name} is {value!r}. Give a whole number from {lowest:,} to {highest:,}.")


def real_number(name: str, value: object, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """`value` as a float, if it is a finite number from `lowest` to `highest`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = _as_float(value)
        if math.isfinite(number) and lowest <= number <= highest:
            return number
    span = "" if math.isinf(lowest) and math.isinf(highest) else f" from {lowest:g} to {highest:g}"
    raise InputError(f"{name} is {value!r}. Give a finite number{span}.")


def within_limit(what: str, count: int, limit: int, remedy: str) -> None:
    """Refuse a size that is past one of the limits in docs/limits.md."""
    if count > limit:
        raise InputError(f"{what} is {count:,}, and the limit is {limit:,}. {remedy}")


def true_or_false(name: str, value: object) -> bool:
    """`value` as a bool, refusing text such as "no" that Python would take for true."""
    if not getattr(value, "shape", ()) and value in (True, False):
        return bool(value)
    raise InputError(f"{name} is {value!r}. Give true or false.")


def _as_float(value: numbers.Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf
