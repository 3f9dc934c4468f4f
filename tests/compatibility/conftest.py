import difflib
import os
import re
from pathlib import Path

import pytest

_WORD = re.compile(r"[^\s,()]+")


def _extends(old, new):
    """Whether a line says all that another did, in its order, and adds only optional things, after any positional."""
    name_and_positional = re.match(r"[\w.]+\(.*?(?=, \*|\)( <.*)?$)|\S+", old)[0]
    if old == new or not new.startswith(name_and_positional):
        return False
    kept = _WORD.findall(old)
    for word in _WORD.findall(new):
        if kept and word == kept[0]:
            del kept[0]
        elif word != "*" and (word.endswith("*") or ("(" in name_and_positional and "=" not in word)):
            return False  # A required key or argument.
    return not kept


def _with_earlier_forms(title, lines, stored):
    """Each line, after those of its section that it has outgrown. A stored line that nothing extends is a break."""
    section = stored.partition(f"[{title}]\n")[2].partition("\n\n")[0]
    lines = list(lines)
    for old in section.splitlines():
        if old not in lines:
            place = next((index for index, new in enumerate(lines) if _extends(old, new)), None)
            if place is None:
                pytest.fail(f"[{title}] has lost this, which programs may rely on:\n{old}", pytrace=False)
            lines.insert(place, old)
    return lines


@pytest.fixture(scope="session")
def extends():
    return _extends


@pytest.fixture(scope="session")
def assert_listed():
    def compare(name, sections, only_grows=False):
        """Compare sections of lines with the listing of this name. With DIFFAERO_RENEW=1, write it instead."""
        path = Path(__file__).with_name(name)
        if only_grows:
            stored = path.read_text("utf-8")
            assert set(re.findall(r"^\[(.*)\]$", stored, re.MULTILINE)) <= sections.keys()
            sections = {title: _with_earlier_forms(title, lines, stored) for title, lines in sections.items()}
        found = "\n".join("\n".join([f"[{title}]", *lines, ""]) for title, lines in sections.items())
        if os.environ.get("DIFFAERO_RENEW") == "1":
            path.write_text(found, "utf-8", newline="\n")
        stored = path.read_text("utf-8")
        if found != stored:
            changes = difflib.unified_diff(stored.splitlines(), found.splitlines(), name, "now", lineterm="", n=1)
            remedy = "If the change keeps the promises in CONTRIBUTING.md, run this test with DIFFAERO_RENEW=1."
            pytest.fail("\n".join([*changes, remedy]), pytrace=False)

    return compare
