"""The API reference against interface.txt, which test_interface.py holds to the code."""

import itertools
import re
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def sections(path, heading):
    _, *parts = re.split(heading, path.read_text("utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(text):
    """The pieces of inline code with which the items of a list begin."""
    heads = re.findall(r"^- ((?:`[^`]+`(?: †)?,\s+)*`[^`]+`)", text, re.MULTILINE)
    return [code for head in heads for code in re.findall(r"`([^`]+)`", head)]


def test_the_reference_has_each_public_name_once_with_its_signature(extends):
    listed = {
        f"{module}: {line.partition(' < ')[0]}"
        for module, text in sections(HERE / "interface.txt", r"^\[(.*)\]$").items()
        for line, following in itertools.pairwise([*text.strip().splitlines(), ""])
        if module.startswith("diffaero") and not extends(line, following)
    }
    page = sections(ROOT / "docs" / "reference.md", r"^## `(.*)`$")
    described = [f"{module}: {entry}" for module, text in page.items() for entry in entries(text)]
    assert set(described) == listed
    assert len(described) == len(listed)


def test_the_citation_gives_the_packages_version_and_licence():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    assert {f"version: {project['version']}", f"license: {project['license']}"} <= set(lines)
