"""Write-once files: whole and synced before they get their name, with no need for hard links."""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeledger.errors import LedgerError

# Files and folders with this prefix are still being written, or were left by a crash.
TEMPORARY = ".tmp-"


def temporary_name(folder: Path) -> Path:
    """A new path in a folder, which readers of the ledger pass over."""
    return folder / f"{TEMPORARY}{uuid.uuid4().hex}"


def publish(path: Path, data: bytes) -> None:
    """Give `data` a name that must not exist yet.

    Renaming could replace a file that appears between the check and the rename. That cannot happen
    to a run's files, whose writer holds its lock, and is harmless for the others, whose content
    follows from their name.
    """
    temporary = temporary_name(path.parent)
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            raise FileExistsError(path)
        temporary.rename(path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make new names durable. Windows and some network drives cannot open or sync a folder."""
    if sys.platform == "win32":
        return
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing_to(ledger: Path) -> Iterator[None]:
    """Turn a full disk, or any other error of the system, into a `LedgerError` with a remedy."""
    try:
        yield
    except OSError as error:
        raise LedgerError(
            f"{ledger}: the ledger cannot be written ({error.strerror or error}). "
            "What was committed is intact. "
            "Free some space or check the permissions, then run again."
        ) from error
