"""Imports point down the table in docs/architecture.md."""

import ast
import graphlib
import re

from support import TESTS

PACKAGE = TESTS.parent / "jmoga"


def layers():
    """{folder: its row of the table}, counted from the top."""
    page = (TESTS.parent / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`[^|]+) \|", page.split("\n## ")[0], re.M)
    return {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}


def imports():
    """The importing folder, and the imported name's parts after `jmoga`."""
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not folder.startswith("__"):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for alias in node.names:
                    name = ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
                    if name.split(".")[0] == "jmoga":
                        yield folder, name.split(".")[1:]


def test_imports_point_down_and_spare_the_private_parts_of_public_packages():
    row, needs = layers(), {}
    for folder, parts in imports():
        assert parts, f"{folder} imports the whole package"
        if parts[0] != folder:
            assert row[parts[0]] >= row[folder], f"{folder} imports {parts} from above"
            assert not any(part.startswith("_") and part != "__version__" for part in parts[1:])
            needs.setdefault(folder, set()).add(parts[0])
    assert set(graphlib.TopologicalSorter(needs).static_order()) <= set(row)
    assert len(needs) > 12
