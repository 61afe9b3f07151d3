"""Tells the user's own modules from libraries, and finds their source files."""

import ast
import contextlib
import functools
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

SCRIPTS = ("__main__", "__mp_main__")
_FIRST_RELEASE = "0.1.0"
_PACKAGE = Path(__file__).resolve().parents[2]


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    homes = (_PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
    packages = {"site-packages", "dist-packages"} & {*path.parts, *Path(file).parts}
    return bool(packages) or any(map(path.is_relative_to, homes))


def _places(name: str) -> list[str]:
    """The folders of a top-level package, or a module's file. Nothing is imported."""
    if (module := sys.modules.get(name)) is not None:
        return list(vars(module).get("__path__") or filter(None, [vars(module).get("__file__")]))
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    if spec is None:
        return []
    return list(spec.submodule_search_locations or [str(spec.origin)] * spec.has_location)


def is_library(module: str | None, file: str | None = None) -> bool:
    name = str(module).partition(".")[0]
    if name in SCRIPTS and file is None:
        return False
    places = [file] if file else _places(name)
    return all(map(_is_installed, places)) if places else name in sys.stdlib_module_names


def version(module: str) -> str:
    """jmoga's own never counts, since its public names keep their meaning in every release."""
    if module.partition(".")[0] == "jmoga":
        return _FIRST_RELEASE
    loaded = sys.modules.get(module.partition(".")[0])
    return str(vars(loaded).get("__version__", "")) if loaded else ""


@functools.lru_cache(maxsize=1024)
def _imported(source: bytes) -> list[str]:
    names: list[str] = []
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.append(str(node.module))
    return names


def files(module: str, file: str | None, seen: set[str]) -> Iterator[tuple[str, bytes]]:
    """The names and contents of the user's files that a module is in or imports, but for `seen`.

    A script is left out. It also holds the call of jmoga, whose budget may change.
    """
    name = module.partition(".")[0]
    if name in SCRIPTS or is_library(name, file):
        return
    for place in map(Path, _places(name) or filter(None, [file])):
        if str(place) in seen:
            continue
        seen.add(str(place))
        for path in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            source = path.read_bytes() if path.is_file() else b""
            yield path.relative_to(place.parent).as_posix(), source
            for imported in _imported(source):
                yield from files(imported, None, seen)


def _stamps() -> list[tuple[str, int, int]]:
    found = ((path, path.stat()) for path in sorted(_PACKAGE.rglob("*.py")))
    return [(str(path), stat.st_size, stat.st_mtime_ns) for path, stat in found]


_AT_IMPORT = _stamps()


@functools.cache
def own() -> bytes | None:
    """jmoga's source; None if that may not be what is running, as after an upgrade."""
    with contextlib.suppress(OSError):
        source = b"".join(Path(path).read_bytes() for path, _, _ in _AT_IMPORT)
        return source if source and _stamps() == _AT_IMPORT else None
    return None
