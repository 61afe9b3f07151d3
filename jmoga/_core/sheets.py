"""The cells of a CSV file, however a spreadsheet has saved it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from jmoga._core.files import PathLike

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8"),
)  # fmt: skip
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp437",
    "cp932", "gb18030", "cp949", "cp950",
)  # fmt: skip
SEPARATORS = (",", ";", "\t", "|")


def texts(path: PathLike) -> Iterator[str]:
    """The file's text, or where it does not say its encoding, each text that it could be."""
    if not Path(path).exists():
        raise FileNotFoundError(f"there is no file {path}")
    with open(path, "rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path} is not a text file; save a workbook as CSV, or open a result with jmoga.load"
        )
    declared = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not declared and content[:200].count(0) > len(content[:200]) // 4:
        declared = [
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        ]
    seen = set()
    for encoding in declared or ("utf-8", *_CODE_PAGES):
        try:
            text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if text not in seen:
            seen.add(text)
            yield text
        if encoding == "utf-8":
            return
    if not seen:
        raise ValueError(f"{path} is not text in any usual encoding; save it as CSV in UTF-8")


def rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number that a spreadsheet shows for it."""
    lines = io.StringIO(re.sub(r"\r\r\n", "\r\n", text), newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if any(map(str.strip, cells)):
                yield number, cells
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1} cannot be read: {error}; is a quote left open?"
        ) from None
