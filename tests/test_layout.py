"""Imports point down the table in docs/architecture.md."""

import ast
import functools
import graphlib
import re

from support import TESTS

PACKAGE = TESTS.parent / "jmoga"


@functools.cache
def layers():
    """{folder: its row of the table}, counted from the top."""
    page = (TESTS.parent / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`[^|]+) \|", page.split("\n## ")[0], re.M)
    names = (re.findall(r"`([\w/]+?)(?:/|\.py)`", row) for row in rows)
    return {name: place for place, row in enumerate(names) for name in row}


def folder_of(parts):
    """The table's entry for a module: its folder, or the folder inside that."""
    return "/".join(parts[:2]) if "/".join(parts[:2]) in layers() else parts[0]


def imports():
    """The parts after `jmoga` of each importing module, and of the name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not own[0].startswith("__"):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for alias in node.names:
                    name = ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
                    if name.split(".")[0] == "jmoga":
                        yield own, name.split(".")[1:]


def test_imports_point_down_and_spare_the_private_parts_of_public_packages():
    row, needs = layers(), {}
    for own, parts in imports():
        assert parts, f"{own} imports the whole package"
        folder, other = folder_of(own), folder_of(parts)
        if other != folder:
            assert row[other] >= row[folder], f"{own} imports {parts} from above"
            assert not any(part.startswith("_") and part != "__version__" for part in parts[1:])
            needs.setdefault(folder, set()).add(other)
    assert set(graphlib.TopologicalSorter(needs).static_order()) <= set(row)
    assert len(needs) > 12


def files_with(pattern):
    found = (path for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(PACKAGE).as_posix() for path in found}


def test_xla_is_steered_only_in_kernels_and_at_the_drivers_boundaries():
    steering = files_with(r"_core\.fusion|import fusion|optimization_barrier|platform_dependent")
    outside = {name for name in steering if not name.startswith(("_kernels/", "_core/"))}
    drivers = {f"_engine/search/{name}.py" for name in ("generation", "phases", "search")}
    assert outside <= {*drivers, "_problem/compiled.py", "_algorithms/default/indicator_ga.py"}
    assert files_with("xla_metadata|optimization_barrier") == {"_core/fusion.py"}


def test_the_drivers_know_no_stage_by_name():
    users = {name for name in files_with(r"_engine\.stages\.") if "/stages/" not in name}
    assert users == {"_storage/checkpoints/load.py"}  # it rebuilds rows without a plan
    owned = r"\b(run|plan)\.(archive|watch|relaxation|model|stalled|gradients|relaxed|history)\b"
    drivers = [f"_engine/search/{name}.py" for name in ("generation", "loop", "search")]
    drivers += ["_host/", "_solve/minimize.py", "_solve/jobs.py", "_solve/supervisor.py"]
    assert not [name for name in files_with(owned) if name.startswith(tuple(drivers))]
    assert "_engine/stages/archive.py" in files_with(owned)
