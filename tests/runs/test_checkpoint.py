"""The table of renamed fields, on states made for the purpose. tests/compatibility/ has the stored runs."""

from typing import Any, NamedTuple

import numpy as np
import pytest

from diffaero.runs import checkpoint


class Inner(NamedTuple):
    step: Any
    age: Any


class Outer(NamedTuple):
    search: Any
    step: Any


class Foreign(NamedTuple):
    search: Any
    stride: Any


@pytest.fixture
def rename(monkeypatch):
    def install(table):
        monkeypatch.setattr(checkpoint, "RENAMED_FIELDS", table)
        monkeypatch.setattr(checkpoint, "FORMAT", max(table))

    return install


def restored(like, stored, version=None):
    arrays = {f"state/{key}": np.array(value) for key, value in stored.items()}
    if version is not None:
        arrays["format"] = np.array(version)
    return checkpoint.state_in(arrays, like)


ZERO = np.array(0)
NESTED = Outer(search=Inner(step=ZERO, age=ZERO), step=ZERO)


def test_a_rename_holds_for_all_below_the_field_and_only_in_its_own_class(rename):
    rename({3: {Outer: {"walk": "search"}, Inner: {"stride": "step"}}})
    assert restored(NESTED, {"walk/stride": 1, "walk/age": 2, "step": 3}) == Outer(Inner(1, 2), 3)


def test_a_rename_holds_inside_the_state_of_a_users_optimiser_and_leaves_its_own_fields_alone(rename):
    rename({3: {Outer: {"walk": "search"}, Inner: {"stride": "step"}}})
    like = Foreign(search={"parts": [None, (), Inner(ZERO, ZERO)]}, stride=ZERO)
    stored = {"search/parts/2/stride": 1, "search/parts/2/age": 2, "stride": 3}
    assert restored(like, stored) == Foreign({"parts": [None, (), Inner(1, 2)]}, 3)


@pytest.mark.parametrize(("version", "name"), [(None, "stride"), (3, "length"), (4, "length"), (5, "step")])
def test_a_chain_of_renames_is_followed_from_the_checkpoints_own_format(rename, version, name):
    rename({3: {Inner: {"stride": "length"}}, 5: {Inner: {"length": "step"}}})
    decoys = {"stride": -1, "length": -1, "step": -1}
    assert restored(NESTED.search, decoys | {name: 1, "age": 2}, version) == Inner(1, 2)


def test_two_fields_may_swap_names(rename):
    rename({3: {Inner: {"step": "age", "age": "step"}}})
    assert restored(NESTED.search, {"step": 1, "age": 2}) == Inner(step=2, age=1)
    assert restored(NESTED.search, {"step": 1, "age": 2}, 3) == Inner(step=1, age=2)


def test_a_new_field_is_not_filled_from_the_one_that_had_its_name(rename):
    rename({3: {Outer: {"search": "step"}}})
    assert checkpoint.state_keys(NESTED, 2) == [None, None, "state/search"]
    assert restored(NESTED, {"search": 1, "search/step": 2, "search/age": 3}) is None


@pytest.mark.parametrize("stored", [{"stride": 1.0}, {"stride": [1]}, {"step": 1}])
def test_a_renamed_field_of_another_type_or_shape_or_under_its_later_name_is_refused(rename, stored):
    rename({3: {Inner: {"stride": "step"}}})
    assert restored(NESTED.search, stored | {"age": 2}) is None


def test_the_table_gives_each_field_one_name_and_ends_in_fields_that_exist():
    assert max(checkpoint.RENAMED_FIELDS) <= checkpoint.FORMAT
    latest_names = {}
    for _, classes in sorted(checkpoint.RENAMED_FIELDS.items()):
        for state_class, renamed in classes.items():
            assert len(set(renamed.values())) == len(renamed)
            earlier = latest_names.get(state_class, set())
            latest_names[state_class] = (earlier - renamed.keys()) | set(renamed.values())
    for state_class, names in latest_names.items():
        assert names <= state_class.__annotations__.keys()
