"""Writes api.md from the public names' signatures and docstrings."""

import ast
import dataclasses
import inspect
import re
import textwrap
from pathlib import Path

import jmoga
from jmoga._core import types

PAGE = Path(__file__).with_name("api.md")
MODULES = jmoga, jmoga.operators, jmoga.pareto, jmoga.indicators, jmoga.plot, jmoga.problems
# jmoga makes these, so their constructors are not shown.
RETURNED = (
    jmoga.Result,
    jmoga.Batch,
    jmoga.Solution,
    jmoga.Solutions,
    jmoga.Study,
    jmoga.operators.Population,
    jmoga.operators.Step,
)
# The modules that define the short names of types in signatures.
WITH_ALIASES = (
    types,
    inspect.getmodule(jmoga.study),
    jmoga.indicators._arguments,
    jmoga._problem.goals,
)


def public_names():
    """Each module's name for a function or a class, and that object."""
    for module in MODULES:
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(item := getattr(module, name)):
                yield module, name, item


def is_called_by_users(item):
    return item not in RETURNED and not (isinstance(item, type) and issubclass(item, Exception))


def public_members(item):
    """The methods and properties of a class. An algorithm's are described once, for their base."""
    if not isinstance(item, type) or (
        issubclass(item, jmoga.Algorithm) and item is not jmoga.Algorithm
    ):
        return
    for name, member in vars(item).items():
        if (inspect.isfunction(member) or isinstance(member, property)) and name[0] != "_":
            yield name, member


def _syntax(item):
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _written_types(item):
    """The annotations as the source has them, where short names are not yet expanded."""
    if dataclasses.is_dataclass(item):
        lines = (line for kind in item.__mro__[-2::-1] for line in _syntax(kind).body)
        return {
            n.target.id: ast.unparse(n.annotation) for n in lines if isinstance(n, ast.AnnAssign)
        }
    node = _syntax(inspect.unwrap(item.__init__ if isinstance(item, type) else item))
    arguments = (each for each in ast.walk(node.args) if isinstance(each, ast.arg))
    found = {each.arg: ast.unparse(each.annotation) for each in arguments if each.annotation}
    return found if isinstance(item, type) else found | {"return": ast.unparse(node.returns)}


def _default_text(value):
    if not dataclasses.is_dataclass(value):
        return repr(value)
    usual = vars(type(value)())
    changed = (f"{name}={own!r}" for name, own in vars(value).items() if own != usual[name])
    return f"{type(value).__name__}({', '.join(changed)})"


def _signature(name, item):
    written = _written_types(item)
    parts = []
    for p in inspect.signature(item).parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if p.name != "self":
            stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
            default = "" if p.default is p.empty else f" = {_default_text(p.default)}"
            parts.append(f"{stars}{p.name}: {written[p.name]}{default}")
    result = f" -> {written['return']}" if "return" in written else ""
    text = f"{name}({', '.join(parts)}){result}"
    if len(text) > 80:
        text = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){result}"
    return f"```py\n{text}\n```"


def _prose(item):
    """A docstring, with its sections as Markdown."""
    opening, *sections = re.split(r"\n\n(\w+):\n", inspect.getdoc(item))
    blocks = [opening]
    for title, body in zip(sections[::2], map(textwrap.dedent, sections[1::2]), strict=True):
        body = f"```pycon\n{body}\n```" if title == "Example" else body.replace("\n    ", "\n  ")
        if title in ("Args", "Attributes", "Raises", "Warns"):
            body = re.sub(r"^(\w+): ", r"- `\1`: ", body, flags=re.M)
        blocks += ["**Arguments**" if title == "Args" else f"**{title}**", body]
    return "\n\n".join(blocks)


def _entry(name, item):
    yield f"### {name}"
    if is_called_by_users(item):
        yield _signature(name, item)
    yield _prose(item)
    for part, member in public_members(item):
        yield f"#### {name}.{part}"
        if inspect.isfunction(member):
            yield _signature(part, member)
        yield _prose(member)


def _aliases():
    lines = (line for module in WITH_ALIASES for line in ast.parse(inspect.getsource(module)).body)
    aliases = (n for n in lines if isinstance(n, ast.AnnAssign) and "TypeAlias" in ast.unparse(n))
    return "\n".join(f"{each.target.id} = {ast.unparse(each.value)}" for each in aliases)


def page():
    blocks = [
        "# API reference",
        "Look up any public name here. `python docs/write_api.py` writes this page from the "
        "docstrings.",
    ]
    for module in MODULES:
        blocks += [f"## {module.__name__}", _prose(module)]
        for owner, name, item in public_names():
            if owner is module:
                blocks += _entry(name, item)
    blocks += [
        "## Types",
        "The signatures use these short names. Where a type includes `jax.Array`, the value may be "
        "traced. A `PyTree` is any nest of dicts, lists, tuples and registered classes.",
        f"```py\n{_aliases()}\n```",
    ]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
