"""Writes api.md from the public names' signatures and docstrings."""

import dataclasses
import inspect
import re
from pathlib import Path

import jmoga

PAGE = Path(__file__).with_name("api.md")
RETURNED = (
    jmoga.Result,
    jmoga.Batch,
    jmoga.Solutions,
    jmoga.Study,
    jmoga.CheckpointError,
    jmoga.operators.Population,
    jmoga.operators.Step,
)


def default_text(value):
    if not dataclasses.is_dataclass(value):
        return repr(value)
    usual = vars(type(value)())
    changed = (f"{name}={own!r}" for name, own in vars(value).items() if own != usual[name])
    return f"{type(value).__name__}({', '.join(changed)})"


def call_text(item):
    parts = []
    for p in inspect.signature(item).parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if p.name != "self":
            parts.append(p.name if p.default is p.empty else f"{p.name}={default_text(p.default)}")
    return f"({', '.join(parts)})"


def prose(item):
    text = re.sub(r"^(Args|Attributes):\n", "", inspect.getdoc(item), flags=re.M)
    return re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.M)


def entry(name, item):
    yield f"### {name}"
    if item not in RETURNED:
        yield f"`{name}{call_text(item)}`"
    yield prose(item)
    for part, member in vars(item).items() if isinstance(item, type) else ():
        described = inspect.isfunction(member) or isinstance(member, property)
        if described and member.__doc__ and not part.startswith("_"):
            call = call_text(member) if inspect.isfunction(member) else ""
            yield f"**`.{part}{call}`** {prose(member)}"


def page():
    blocks = ["# API reference", "`python docs/write_api.py` writes this page from the docstrings."]
    for module in (
        jmoga,
        jmoga.operators,
        jmoga.pareto,
        jmoga.indicators,
        jmoga.plot,
        jmoga.problems,
    ):
        blocks += [f"## {module.__name__}", prose(module)]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(item := getattr(module, name)):
                blocks += entry(name, item)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
