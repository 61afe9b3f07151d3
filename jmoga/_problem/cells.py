"""Reads one cell of a table as a number, or as an option of a choice."""

import re
import unicodedata
from typing import Any

import numpy as np

from jmoga._core.outlines import text_of
from jmoga._problem.layout import Slot

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\ufeff"))
_TRUTH = {"true": True, "wahr": True, "vrai": True, "verdadero": True, "vero": True, "waar": True}
_TRUTH |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?P<group>[ '{other}])(?:\d{{3}}(?P=group))*"
        rf"\d{{3}}(?:[{mark}]\d*)?"
        rf"|\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def folded(text: Any) -> str:
    """Text without what a spreadsheet or a typist changes: case, spaces and a leading quote."""
    text = unicodedata.normalize("NFKC", str(text)).translate(_INVISIBLE).casefold()
    return " ".join(text.replace("\u2212", "-").replace("\u2019", "'").split()).lstrip("'")


def readings(text: str) -> dict[str, float]:
    """The cell's number under each decimal mark that fits it."""
    text = folded(text)
    text = text[2:-1] if text.startswith('="') else text
    text = f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text
    found = {}
    for mark, pattern in _NUMBER.items():
        if match := pattern.fullmatch(text):
            found[mark] = float(text.replace(match["group"] or "_", "").replace(mark, "."))
    return found


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return not folded(cell)
    return cell is None or str(cell) in ("nan", "<NA>", "NaT")


def number(cell: Any, mark: str | None) -> float:
    """`mark` is the table's decimal mark, if it shows one. A ValueError gives the cause."""
    if is_missing(cell):
        raise ValueError("the value is missing")
    if not isinstance(cell, str):
        try:
            return float(cell)
        except (TypeError, ValueError):
            raise ValueError(f"{cell!r} is not a number") from None
    found = readings(cell)
    if not found:
        raise ValueError(f"{cell!r} is not a number")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None:
        raise ValueError(
            f"{cell!r} is ambiguous: it could be {found['.']:g} or {found[',']:g}, and the table "
            "shows no one decimal mark; write it without grouping, or with another digit"
        )
    return found[mark]


def _candidates(slot: Slot, cell: Any, mark: str | None) -> list[int]:
    """The options that the cell could be, by the strictest test that any passes."""
    options = list(enumerate(slot.options))
    text = str(cell)
    names = [(index, text_of(option)) for index, option in options]
    unguarded = text[1:] if text.startswith("'") else text
    for wanted in (text, unguarded, unguarded.strip()):
        if exact := [index for index, name in names if name == wanted]:
            return exact
    if alike := [index for index, name in names if folded(name) == folded(text)]:
        return alike
    if folded(text) in _TRUTH:
        return [index for index, option in options if option is _TRUTH[folded(text)]]
    # A spreadsheet rewrites whatever looks like a number, text too.
    value = number(cell, mark) if readings(text) else np.nan
    values = [(index, readings(name).get(".", np.nan)) for index, name in names]
    for tolerance in (0, 1e-14, 1e-7):
        if close := [index for index, own in values if abs(own - value) <= tolerance * abs(own)]:
            return close
    return []


def option(slot: Slot, cell: Any, mark: str | None) -> int:
    if not isinstance(cell, str) and slot.index_of(cell) >= 0:
        return slot.index_of(cell)
    found = _candidates(slot, cell, mark)
    if not found and is_missing(cell) and None in slot.options and not isinstance(cell, str):
        return slot.index_of(None)  # pandas reads the text None as missing
    if not found:
        missing = is_missing(cell)
        raise ValueError(
            "the value is missing" if missing else f"{cell!r} is not one of {list(slot.options)}"
        )
    first, *others = (slot.options[index] for index in found)
    if any(repr(other) != repr(first) for other in others):
        raise ValueError(f"{cell!r} is ambiguous: it could be any of {[first, *others]}")
    return found[0]
