"""Compiling a loop takes seconds, so the default suite leaves most pairs of test and optimiser to the slow one."""

import pytest

IN_FULL = "tandem"
# These take the tests that share a single loop.
IN_PART = ["moha", "nsga2", "lbfgsb"]
FOR_ALL = ["test_the_state_keeps_its_shapes_and_float64"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "contract" and item.originalname not in FOR_ALL:
            name = item.callspec.params["optimizer"]
            if name != IN_FULL and (name not in IN_PART or item.get_closest_marker("compiles")):
                item.add_marker(pytest.mark.slow)
