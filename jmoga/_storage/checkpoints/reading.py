"""Opens a checkpoint or a result of any version, as the current version."""

from collections.abc import Iterable
from typing import Any

from jmoga._core import bundles, checks
from jmoga._core.files import PathLike
from jmoga._core.warning_kinds import StorageWarning
from jmoga._engine.results import storage
from jmoga._storage.checkpoints import version_1, version_2
from jmoga._storage.record import journal
from jmoga._storage.record.ledger import Ledger

FORMAT = "jmoga checkpoint"
VERSION = 4


class CheckpointError(ValueError):
    """A checkpoint or a saved result is damaged, too new, or from another run; it is left alone."""


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    damaged = f"{path} is damaged, or is not a jmoga checkpoint or result"
    try:
        header, arrays = bundles.read(path)
        version = int(header["version"])
        newest = {FORMAT: VERSION, storage.FORMAT: storage.VERSION}[header["format"]]
        if header["format"] == FORMAT and version == 1:
            version_1.upgrade(header, arrays)
        if header["format"] == FORMAT and version in (1, 2):
            version_2.upgrade(header, arrays)
        whole = version >= 1 and (version > newest or isinstance(header["labels"], dict))
    except (PermissionError, FileNotFoundError, IsADirectoryError):
        raise
    except Exception as error:  # zipfile, NumPy and json raise a dozen kinds between them
        raise CheckpointError(f"{damaged} ({type(error).__name__})") from error
    if not whole:
        raise CheckpointError(damaged)
    if version > newest:
        raise CheckpointError(
            f"{path} has the newer format version {version}, and this jmoga reads up to {newest}: "
            "upgrade jmoga to open it"
        )
    return header, arrays


def read_ledger(
    path: PathLike, header: dict[str, Any], lines: Iterable[bytes], ledger: Ledger
) -> list[bytes]:
    """Fills the ledger from its journal's `lines`, and returns the points still waited for."""
    own = journal.path_of(path)
    if journal.owner_of(own) not in (None, header["run"]):
        raise CheckpointError(f"the journal {own} is from another run than {path}; move it away")
    asked, lacking = ledger.read(lines, header["host"]["calls"])
    if lacking:
        checks.warn(
            f"{lacking:,} calls are missing from {own}, so evaluated() lacks them; keep that file "
            "beside its checkpoint",
            StorageWarning,
        )
    return asked
