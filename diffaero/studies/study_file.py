"""Reading a study file. All that can be refused is refused here, before anything runs."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from diffaero.errors import InputError, unknown_name, whole_number
from diffaero.io.toml import check_keys, read_toml, within, without_format
from diffaero.optimizers.interface import Optimizer
from diffaero.optimizers.registry import default_settings, get_optimizer, optimizer_class
from diffaero.problems.registry import UnknownOption
from diffaero.runs.auto import choose
from diffaero.runs.plan import DEFAULT_ARCHIVE, DEFAULT_MAX_EVALS, MAX_ARCHIVE, MAX_SEED
from diffaero.runs.schedule import first_schedule
from diffaero.studies.comparison import INDICATORS
from diffaero.studies.plan import Case, Pair, Study

FORMAT = 1
MAX_CELLS = 100_000
_DEFAULT_SEEDS = 11
_LONGEST_LABEL = 80
_ENTRY_KEYS = ("name", "label")
_TERMS = {"max_evals": DEFAULT_MAX_EVALS, "archive": DEFAULT_ARCHIVE, "indicator": None}
"""What the file says for all problems, and a problem may say for itself, with the defaults."""
_KEYS = ("format", "problems", "optimizers", "seeds", *_TERMS)


class _Entry(NamedTuple):
    name: str
    label: str
    options: dict[str, Any]


def read_study(path: Path) -> Study:
    """The study in this file, with its problems built."""
    content = read_toml(path)
    with _within(str(path)):
        content = without_format(content, FORMAT, required=False)
        check_keys("key", content, _KEYS)
        problems = _entries(content, "problems", _TERMS)
        optimizers = _entries(content, "optimizers", ())
        seeds = _seeds(content.get("seeds", _DEFAULT_SEEDS))
        terms = _terms(_TERMS | content)
        count = len(problems) * len(optimizers) * len(seeds)
        if count > MAX_CELLS:
            raise InputError(f"The study has {count:,} cells, and the limit is {MAX_CELLS:,}. Split it.")
        for entry in optimizers:  # Building a problem takes seconds, so these are checked first.
            if entry.name.lower() != "auto":
                _optimizer(entry, entry.name, {})
        cases = [_case(entry, terms, path.absolute().parent) for entry in problems]
        pairs = {case: [_pair(case, entry) for entry in optimizers] for case in cases}
    return Study(path.stem, pairs, seeds)


def _entries(content: dict[str, Any], key: str, unlabelled: Iterable[str]) -> list[_Entry]:
    """The list under `key`. An entry without a label is known by its name and options, but for the `unlabelled`."""
    example = f'{key} = ["{"zdt1" if key == "problems" else "nsga2"}"]'
    listed = content.get(key)
    if not isinstance(listed, list) or not listed:
        raise InputError(f"{key} is {'missing' if listed is None else repr(listed)}. Give a list, such as {example}.")
    entries = []
    for number, item in enumerate(listed, 1):
        options = {k: _with_tuples(v) for k, v in item.items()} if isinstance(item, dict) else {"name": item}
        name = options.pop("name", None)
        label = options.pop("label", None)
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'Entry {number} of {key} is {item!r}. Give a name in quotes, or a table with name = "".')
        if label is None:
            label = " ".join([name.strip(), *(f"{k}={_shown(v)}" for k, v in options.items() if k not in unlabelled)])
        elif not (isinstance(label, str) and label.strip() and label.isprintable() and len(label) <= _LONGEST_LABEL):
            raise InputError(f"The label of {name} is {label!r}. Give one line of 1 to {_LONGEST_LABEL} characters.")
        entries.append(_Entry(name.strip(), label, options))
    repeated = _repeated(entry.label for entry in entries)
    if repeated:
        raise InputError(f"{repeated[0]!r} stands twice in {key}. Remove one, or give each its own label.")
    return entries


def _seeds(seeds: Any) -> tuple[int, ...]:
    if not isinstance(seeds, list) or not seeds:
        try:
            return tuple(range(whole_number("seeds", seeds, 1, MAX_CELLS)))
        except InputError as error:
            raise InputError(f"{error} Or give the seeds themselves, such as [1, 2, 3].") from None
    checked = tuple(whole_number("An entry of seeds", seed, 0, MAX_SEED) for seed in seeds)
    repeated = _repeated(checked)
    if repeated:
        raise InputError(f"{repeated[0]} stands twice in seeds, and would count as two runs. Remove one.")
    return checked


def _terms(given: dict[str, Any]) -> dict[str, Any]:
    if given["indicator"] not in (None, *INDICATORS):
        raise unknown_name("indicator", given["indicator"], INDICATORS)
    return {
        "max_evals": whole_number("max_evals", given["max_evals"], 1, 10**15),
        "archive": whole_number("archive", given["archive"], 0, MAX_ARCHIVE),
        "indicator": given["indicator"],
    }


def _optimizer(entry: _Entry, name: str, chosen: Mapping[str, Any]) -> Optimizer:
    settings = default_settings(optimizer_class(name))
    with _within(f"optimizer {entry.name}"):
        check_keys("setting", entry.options, [*settings, *_ENTRY_KEYS])
        return get_optimizer(name, **{**chosen, **entry.options})


def _pair(case: Case, entry: _Entry) -> Pair:
    choice = choose(entry.name, case.problem, entry.options, case.max_evals, "goals" in entry.options)
    optimizer = _optimizer(entry, choice.name, choice.settings)
    with _within(f"optimizer {entry.name} on {case.label}"):
        first_schedule(optimizer, None, case.problem.description)
    return Pair(case, entry.label, optimizer)


def _case(entry: _Entry, terms: dict[str, Any], home: Path) -> Case:
    options = {key: value for key, value in entry.options.items() if key not in _TERMS}
    with _within(f"problem {entry.name}"):
        case = Case(label=entry.label, name=entry.name, options=options, home=home, **_terms(terms | entry.options))
        try:
            _ = case.identity
        except UnknownOption as error:
            raise unknown_name("option", error.option, [*error.known, *_ENTRY_KEYS, *_TERMS]) from None
        if case.indicator is not None and case.indicator not in case.indicators:
            raise InputError(
                f"The indicator {case.indicator} cannot be measured on it. "
                f"Give it its own, from: {', '.join(case.indicators)}."
            )
    return case


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where a mistake was found. A list or a table in place of a number can give a `TypeError`."""
    try:
        with within(place):
            yield
    except TypeError as error:
        raise InputError(f"{place}: A value is of the wrong type ({error}). See `diffaero list`.") from None


def _repeated(values: Iterable[Any]) -> list[Any]:
    return [value for value, count in Counter(values).items() if count > 1]


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_shown, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
