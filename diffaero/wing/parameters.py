"""The numbers of a wing as functions of its variables. Each is linear in them, so its bounds are known exactly."""

import copy
import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from jax import Array

from diffaero.core.variables import Variable
from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import Table, alternatives, within
from diffaero.wing.schema import Free, Quantity, Series, Wing

Scalar: TypeAlias = float | Array
Vector: TypeAlias = np.ndarray | Array
Design: TypeAlias = Wing[Scalar, Vector]
"""A wing with a value for each `Number` and a vector for each `Series`. Those that vary may be traced."""
PlainDesign: TypeAlias = Wing[float, np.ndarray]
"""A `Design` of which nothing is traced."""

MAX_VARIABLES = 2000
MAX_NUMBERS = 20_000
_ROUNDING = 1e-12
NAME = r"[^\W\d]\w*"

_DECIMAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_TERM = re.compile(rf"\s*+([-+])\s*(?:(?:({_DECIMAL})\s*\*\s*)?({NAME})|({_DECIMAL}))\s*")
# What a table's key becomes in the name of a variable.
_SHORTER = {"planform": "", "structure": "", "walls": "", "cases": "", "materials": "", "constraints": ""}
_SHORTER |= {"sections": "section", "plies": "ply", "masses": "point"}

_Path = tuple[str | int, ...]
_Row = dict[int | None, float]
"""The factor on each variable, by its index, and under None the constant."""


class Linear(NamedTuple):
    """A `Number` or a `Series` that depends on the variables."""

    rows: list[_Row]
    is_series: bool

    def at(self, x: Any) -> Any:
        """Its value in a design."""
        terms = np.zeros((len(self.rows), len(x) + 1))
        for into, row in zip(terms, self.rows, strict=True):
            into[[-1 if index is None else index for index in row]] = list(row.values())
        values = x @ terms[:, :-1].T + terms[:, -1]
        return values if self.is_series else values[0]


class Parametrization:
    """A wing's variables, and the wing at any values of them. Whatever the bounds allow must make sense."""

    def __init__(self, wing: Wing) -> None:
        self.wing = wing
        self.variables: list[Variable] = []
        self._named: dict[str, range] = {}
        self._units: dict[int, str] = {}
        self._size = 0
        self._ranges: list[tuple[_Row, Quantity]] = []
        for name, free in wing.variables.items():
            with within(f"variables.{name}"):
                self._named[name] = self._declare(free, name, "")
        self._unused = set(self._named)
        self.template: Wing[float | Linear, np.ndarray | Linear] = _map_numbers(wing, self._read)
        """The wing as a `Design`, but with a `Linear` for whatever varies."""
        if self._unused:
            name = min(self._unused)
            raise InputError(f'variables.{name} is not used. Write "{name}" in place of a number, or remove it.')
        for index, unit in self._units.items():
            self.variables[index] = dataclasses.replace(self.variables[index], unit=unit)
        middles = np.array([(variable.lower + variable.upper) / 2 for variable in self.variables])
        self.middle = self.plain_at(middles)
        """The design in the middle of the bounds, which sets the layout of the mesh."""
        self.lowest: PlainDesign = self._resolve(functools.partial(self._extreme, side=min))
        """Each number at its own lowest, which no one design need have."""
        self.highest: PlainDesign = self._resolve(functools.partial(self._extreme, side=max))
        """Each number at its own highest."""

    def at(self, x: Array) -> Design:
        """The design with these values of the variables."""
        return self._resolve(lambda linear: linear.at(x))

    def plain_at(self, x: np.ndarray) -> PlainDesign:
        """As `at`, in NumPy."""
        return self._resolve(lambda linear: linear.at(x))

    def only(self, x: np.ndarray) -> "Parametrization":
        """A copy whose `lowest` and `highest` are both this design, on the same mesh."""
        narrowed = copy.copy(self)
        narrowed.lowest = narrowed.highest = self.plain_at(x)
        return narrowed

    def in_range(self, x: Array) -> Array:
        """Whether every number is in its range. Within the variables' bounds it is."""
        values = Linear([row for row, _ in self._ranges], is_series=True).at(x)
        lowest, highest = np.reshape([quantity[1:3] for _, quantity in self._ranges], (-1, 2)).T
        return ((values >= lowest - _ROUNDING) & (values <= highest + _ROUNDING)).all()

    def _resolve(self, value_of: Callable[[Linear], Any]) -> Any:
        return _map_numbers(self.template, lambda value, *_: value_of(value) if isinstance(value, Linear) else value)

    def _extreme(self, linear: Linear, side: Callable[[float, float], float]) -> Any:
        def term(index: int | None, factor: float) -> float:
            if index is None:
                return factor
            return side(factor * self.variables[index].lower, factor * self.variables[index].upper)

        values = np.array([sum(term(*item) for item in row.items()) for row in linear.rows])
        return values if linear.is_series else float(values[0])

    def _read(self, value: Any, path: _Path, quantity: Quantity, is_series: bool) -> Any:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
        with within(key):
            if isinstance(value, tuple):
                rows = [row for i, item in enumerate(value) for row in self._rows(item, (*path, i), quantity.unit)]
            else:
                rows = self._rows(value, path, quantity.unit)
        if len(rows) > 1 and not is_series:
            raise InputError(f"{key} takes one number, and is given {len(rows)}. Remove count from its variable.")
        linear = Linear(rows, is_series)
        varies = any(row.keys() - {None} for row in rows)
        lowest = self._extreme(linear, min)
        highest = self._extreme(linear, max)
        _check_range(f"{key} {'can be' if varies else 'is'}", np.append(lowest, highest), quantity)
        if not varies:
            return lowest
        self._ranges += [(row, quantity) for row in rows]
        return linear

    def _rows(self, value: float | str | Free, path: _Path, unit: str) -> list[_Row]:
        if isinstance(value, Free):
            words = (str(part + 1) if isinstance(part, int) else part for part in path)
            name = "_".join(filter(None, (_SHORTER.get(word, word) for word in words))).replace("-", "_")
            return [{index: 1.0} for index in self._declare(value, name, unit)]
        rows: list[_Row] = self._parse(value, unit) if isinstance(value, str) else [{None: value}]
        self._size += sum(map(len, rows))
        if self._size > MAX_NUMBERS:
            raise InputError(
                f"The wing has more than {MAX_NUMBERS:,} numbers and terms of sums. Give fewer plies or points."
            )
        return rows

    def _parse(self, text: str, unit: str) -> list[_Row]:
        signed = text if text.lstrip().startswith(("+", "-")) else f"+{text}"
        if len(text) > 1000 or _TERM.sub("", signed):
            raise InputError(
                f'{text[:80]!r} cannot be read. Give a number, or a sum of variables such as "90 - 2 * a".'
            )
        terms: list[tuple[Any, float]] = []
        for sign, factor, name, constant in _TERM.findall(signed):
            if name and name not in self._named:
                raise unknown_name("variable", name, self._named, "Give a number, or declare it under [variables].")
            self._unused.discard(name)
            terms.append((self._named[name] if name else [None], float(sign + (factor or constant or "1"))))
            for index in self._named.get(name, ()):
                self._units.setdefault(index, unit)
        count = max(len(indices) for indices, _ in terms)
        if any(len(indices) not in (1, count) for indices, _ in terms):
            raise InputError(f"The variables in {text!r} differ in count. Give them the same.")
        rows: list[_Row] = [{} for _ in range(count)]
        for indices, factor in terms:
            for row, index in zip(rows, list(indices) * (count // len(indices)), strict=True):
                row[index] = row.get(index, 0) + factor
        return rows

    def _declare(self, free: Free, name: str, unit: str) -> range:
        first = len(self.variables)
        if first + free.count > MAX_VARIABLES:
            raise InputError(f"The wing has more than {MAX_VARIABLES:,} variables. Fix or share some.")
        names = [name] if free.count == 1 else [f"{name}_{i + 1}" for i in range(free.count)]
        for own in names:
            if free.values is not None and free.lower is None and free.upper is None:
                self.variables.append(Variable.choice(own, free.values, unit, ordered=True))
            elif free.values is None and free.lower is not None and free.upper is not None:
                self.variables.append(Variable(own, free.lower, free.upper, unit))
            else:
                raise InputError("The keys of this variable do not fit together. Give lower and upper, or values.")
        return range(first, len(self.variables))


def varies(*numbers: object) -> bool:
    """Whether any of these numbers of a `Parametrization.template` depends on the variables."""
    return any(isinstance(number, Linear) for number in numbers)


def _check_range(subject: str, values: np.ndarray, quantity: Quantity) -> None:
    unit, lowest, highest, exclusive = quantity
    sound = (values > lowest) & (values < highest) if exclusive else (values >= lowest) & (values <= highest)
    wrong = values[~(sound & np.isfinite(values))]
    if not len(wrong):
        return
    words = ("above", "below") if exclusive else ("at least", "at most")
    limits = [f"{word} {limit:g}" for word, limit in zip(words, (lowest, highest), strict=True) if np.isfinite(limit)]
    wanted = " and ".join(limits) or "finite"
    if unit:
        wanted += f", in {unit}"
    raise InputError(f"{subject} {wrong[0]:g}. Keep it {wanted}.")


def _map_numbers(node: Any, function: Callable[[Any, _Path, Quantity, bool], Any], path: _Path = ()) -> Any:
    """A copy with `function(value, path, quantity, is_series)` in place of each `Number` and `Series`."""
    if isinstance(node, dict):
        return {name: _map_numbers(item, function, (*path, name)) for name, item in node.items()}
    if isinstance(node, tuple):
        return tuple(_map_numbers(item, function, (*path, index)) for index, item in enumerate(node))
    if not isinstance(node, Table):
        return node
    changes = {}
    for name, quantity, is_series in _fields(type(node)):
        if (value := getattr(node, name)) is not None:
            at = (*path, name)
            changes[name] = function(value, at, quantity, is_series) if quantity else _map_numbers(value, function, at)
    return msgspec.structs.replace(node, **changes)


@functools.cache
def _fields(table: type[Table]) -> list[tuple[str, Quantity | None, bool]]:
    found = []
    for field in msgspec.structs.fields(table):
        kinds, notes = alternatives(field.type)
        quantity = next((note for note in notes if isinstance(note, Quantity)), None)
        found.append((field.name, quantity, Series in kinds))
    return found
