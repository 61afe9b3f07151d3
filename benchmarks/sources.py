"""The manual's tables, and digests of the source that each is measured on."""

import ast
import functools
import hashlib
import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
_TABLE = re.compile(r"<!-- ([\w-]+): ([\w.]+) -->\n(.*?)<!-- /\1 (\w+) -->", re.S)
_UNMEASURED = ("_cli/", "plot.py", "explorer.py", "grids.py", "publish.py", "sources.py")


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


@functools.cache
def code_of(path):
    """Without docstrings, blank lines and lines of comment, which change no figure."""
    lines = path.read_text("utf-8").splitlines()
    for node in ast.walk(ast.parse("\n".join(lines))):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            lines[node.lineno - 1 : node.end_lineno] = [""] * (node.end_lineno - node.lineno + 1)
    return "\n".join(line for line in lines if line.strip() and line.strip()[0] != "#")


def _with_imports(path, found):
    if path.exists() and path not in found:
        found.add(path)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("benchmarks"):
                for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names)):
                    _with_imports(ROOT / f"{name.replace('.', '/')}.py", found)
    return found


def digest_of(script):
    """Of jmoga, the script, and the benchmarks' modules that it imports."""
    paths = _with_imports(ROOT / f"benchmarks/{script.replace('.', '/')}.py", set())
    paths = sorted(
        path.relative_to(ROOT).as_posix() for path in (*paths, *ROOT.glob("jmoga/**/*.py"))
    )
    codes = (code_of(ROOT / path) for path in paths if not any(map(path.__contains__, _UNMEASURED)))
    return hashlib.sha256("\0".join(codes).encode()).hexdigest()[:12]


def stale():
    return [
        table for table in tables() if table.digest != digest_of(table.script) or not table.text
    ]
