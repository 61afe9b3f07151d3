"""Trials as the lines of a journal, and back; docs/files.md has the format."""

import binascii
from collections.abc import Iterable, Iterator
from typing import Any

from jmoga._storage.record import forms
from jmoga._storage.record.forms import TAG, Form, Forms
from jmoga._storage.record.trials import Trial

UNDECLARED = frozenset({forms.FAILED, forms.EXPLAINED, None})  # need no line of their own


def _text(content: bytes) -> bytes:
    return binascii.b2a_base64(content, newline=False)


def declarations(known: Forms, needed: Iterable[Any]) -> Iterator[bytes]:
    """What a reader needs first: the forms of these tags, or which way round lists are."""
    for each in needed:
        if isinstance(each, bool):
            yield b"columns %d" % each
        else:
            yield b"form " + known.by_tag[each].text.encode()


def of_trials(trials: Iterable[Trial]) -> Iterator[bytes]:
    """An open trial has a line only if it is waited for across restarts."""
    for trial in trials:
        if trial.outputs is not None:
            fields = trial.number, trial.seed, _text(trial.point), _text(trial.outputs)
            yield b"call %d %d %s %s" % fields
        if trial.answers is not None:
            yield (b"asked " if trial.outputs is None else b"told ") + _text(trial.answers)


def withdrawals(trials: Iterable[Trial]) -> list[bytes]:
    return [b"told " + _text(trial.answers) for trial in trials if trial.answers is not None]


def read(lines: Iterable[bytes], known: Forms, asked: list[bytes]) -> Iterator[Trial]:
    """The calls. It adds the forms to the `known`, and the points still waited for to `asked`."""
    for line in lines:
        kind, _, rest = line.partition(b" ")
        if kind == b"columns":
            known.columns = rest == b"1"
        elif kind == b"form":
            known.add(Form.from_text(rest.decode()))
        elif kind == b"asked":
            asked.append(binascii.a2b_base64(rest))
        elif kind == b"told" and (point := binascii.a2b_base64(rest)) in asked:
            asked.remove(point)
        elif kind == b"call":
            fields = rest.split(b" ")
            point, outputs = map(binascii.a2b_base64, fields[2:])
            if outputs[:TAG] in known.by_tag or outputs[:TAG] in UNDECLARED:
                trial = Trial(int(fields[0]), point, int(fields[1]), outputs=outputs)
                trial.is_written = True
                yield trial
