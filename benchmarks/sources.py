"""The manual's tables, and digests of the source that each is measured on."""

import ast
import functools
import re
from pathlib import Path
from typing import NamedTuple

from benchmarks.fingerprint import fingerprint

ROOT = Path(__file__).parent.parent
_TABLE = re.compile(r"<!-- ([\w-]+): ([\w.]+) -->\n(.*?)<!-- /\1 (\w+) -->", re.S)
_UNMEASURED = {
    "_cli", "plot.py", "explorer.py", "grids.py", "publish.py", "sources.py", "fingerprint.py",
}  # fmt: skip


class Table(NamedTuple):
    page: Path
    name: str  # also that of the script's part that measures it
    script: str
    text: str
    digest: str

    def __str__(self):
        return (
            f"<!-- {self.name}: {self.script} -->\n{self.text}<!-- /{self.name} {self.digest} -->"
        )


def tables():
    pages = sorted(ROOT.glob("docs/*.md"))
    return [
        Table(page, *each) for page in pages for each in _TABLE.findall(page.read_text("utf-8"))
    ]


def _with_imports(path, found):
    if path.exists() and path not in found:
        found.add(path)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("benchmarks"):
                for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names)):
                    _with_imports(ROOT / f"{name.replace('.', '/')}.py", found)
    return found


def _module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def digest_of(script):
    """Of jmoga, the script, and the benchmarks' modules that it imports."""
    paths = _with_imports(ROOT / f"benchmarks/{script.replace('.', '/')}.py", set())
    sources = {
        _module_name(path): path.read_text("utf-8")
        for path in (*paths, *ROOT.glob("jmoga/**/*.py"))
        if _UNMEASURED.isdisjoint(path.relative_to(ROOT).parts)
    }
    return fingerprint(sources)


def stale():
    return [
        table for table in tables() if table.digest != digest_of(table.script) or not table.text
    ]
