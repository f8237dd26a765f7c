"""Write-once files: whole and synced before they get their name, with no need for hard links."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeledger.errors import LedgerError

# Files and folders with this prefix are still being written, or were left by a crash.
TEMPORARY = ".tmp-"
# The pauses before a rename is tried again, which come to five seconds.
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.4, 2.0)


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
        rename(temporary, path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def publish_once(path: Path, data: bytes) -> None:
    """Publish a file whose content follows from its name, unless it is there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be writing the same file.
        with suppress(FileExistsError):
            publish(path, data)


def rename(source: Path, target: Path, overwrite: bool = False) -> None:
    """Rename a file or a folder, and try again for a while if that is denied.

    Windows denies it while a virus scanner, an indexer or a sync client has a new file open.
    """
    attempt = source.replace if overwrite else source.rename
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            attempt(target)
            return
        time.sleep(seconds)
    attempt(target)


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
