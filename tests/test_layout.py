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


def files_with(pattern):
    found = (path for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(PACKAGE).as_posix() for path in found}


def test_xla_is_steered_only_in_kernels_and_at_the_drivers_boundaries():
    steering = files_with(r"_core\.fusion|import fusion|optimization_barrier|platform_dependent")
    outside = {name for name in steering if not name.startswith(("_kernels/", "_core/"))}
    drivers = {"_search/generation.py", "_search/loop.py", "_search/search.py"}
    assert outside <= {*drivers, "_problem/compiled.py"}
    assert files_with("xla_metadata|optimization_barrier") == {"_core/fusion.py"}


def test_the_drivers_know_no_stage_by_name():
    assert {name for name in files_with(r"jmoga\._stages\.") if "_stages/" not in name} == {
        "_checkpoints/load.py"  # it rebuilds rows without a plan
    }
    owned = r"\b(run|plan)\.(archive|watch|relaxation|model|stalled|gradients|relaxed|history)\b"
    drivers = ("_search/generation.py", "_search/loop.py", "_search/search.py", "_host/", "_solve/")
    assert not [name for name in files_with(owned) if name.startswith(drivers)]
    assert "_stages/archive.py" in files_with(owned)
