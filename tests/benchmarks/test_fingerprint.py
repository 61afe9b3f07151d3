"""A table is stale when the code may act otherwise, and not when it has only been tidied."""

import re

import pytest
from support import TESTS

from benchmarks.fingerprint import fingerprint

SOURCES = {
    "lib.sizes": """FEW, MANY = 3, 50

def scaled(x, low=0, high=1):
    return (x - low) / high
""",
    "lib.search": '''
import numpy as np
from lib import sizes
from lib.sizes import FEW, MANY, scaled

class Point:
    cost: float
    weight: float

def best(points, limit):
    """The cheapest."""
    costs = [point.cost for point in points if point.weight < limit]
    return np.min(costs) * scaled(FEW, low=sizes.MANY)
''',
}


def edited(sources, changes):
    pattern = re.compile("|".join(rf"(?<!\w){re.escape(old)}(?!\w)" for old in changes))
    found = {k: pattern.sub(lambda old: changes[old[0]], text) for k, text in sources.items()}
    assert found != sources
    return found


@pytest.mark.parametrize(
    "changes",
    [
        {"costs": "prices", "limit": "most"},
        {"scaled": "rescaled", "FEW": "HANDFUL", "Point": "Design"},
        {"weight": "mass"},
        {"np": "numbers"},
        {"sizes.MANY": "MANY"},
        {"The cheapest.": "The least cost.", "float": "int", "limit):": "limit: float) -> float:"},
    ],
)
def test_renames_and_notes_do_not_count(changes):
    assert fingerprint(edited(SOURCES, changes)) == fingerprint(SOURCES)


def test_moves_do_not_count():
    constants, function = SOURCES["lib.sizes"].split("\n\n")
    search = SOURCES["lib.search"].replace(", scaled\n", "\nfrom lib.tools import scaled\n")
    moved = {"lib.tools": function, "lib.sizes": constants, "lib.elsewhere": search}
    assert fingerprint(moved) == fingerprint(SOURCES)


@pytest.mark.parametrize(
    "changes",
    [
        {"50": "51"},
        {"np.min": "np.max"},
        {"import numpy": "import jax.numpy"},
        {"point.cost": "point.weight", "point.weight": "point.cost"},
        {"scaled(FEW": "scaled(MANY", "sizes.MANY": "sizes.FEW"},
        {"low=sizes": "high=sizes"},
        {"low=0": "high=0", "high=1": "low=1", "low) / high": "high) / low"},
        {"points, limit": "limit, points"},
    ],
)
def test_any_other_edit_counts(changes):
    assert fingerprint(edited(SOURCES, changes)) != fingerprint(SOURCES)


def test_renames_throughout_jmoga_do_not_count():
    root = TESTS.parent
    sources = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): (
            path.read_text("utf-8")
        )
        for path in root.glob("jmoga/**/*.py")
    }
    before = fingerprint(sources)
    renames = {"select_survivors": "survivors_of", "Feedback": "Review", "focuses": "narrows"}
    assert fingerprint(edited(sources, renames)) == before
    assert fingerprint(edited(sources, {"_FLANKED_WEIGHT * value": "_ROUNDS * value"})) != before
