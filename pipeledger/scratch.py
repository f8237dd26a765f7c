"""Temporary folders, for the libraries that read and write only files."""

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeledger.errors import InputError

# On Windows, EPANET cannot open a path with an accent, and TEMP has the user's name in it.
_NEEDS_ASCII_PATH = sys.platform == "win32"
# The environment variables that name folders in which any user of Windows may write.
_SHARED_FOLDERS = ("PROGRAMDATA", "PUBLIC")
_LONGEST_PATH = 1024
_REMEDY = "or name another folder in the environment variable TMPDIR (on Windows, TEMP)."


class ScratchError(InputError):
    """The folder for temporary files cannot be used."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A new folder whose path EPANET can open, which is removed afterwards.

    A full disk, or any other `OSError` within the block, becomes a `ScratchError`.
    """
    with writing_temporary_files(), _new_folder() as folder:
        yield Path(folder)


@contextmanager
def writing_temporary_files() -> Iterator[None]:
    """Turn an `OSError` into a `ScratchError`, as for a library that makes such files itself."""
    try:
        yield
    except OSError as error:
        raise cannot_write(error.strerror or str(error)) from None


def cannot_write(reason: str) -> ScratchError:
    """The error for a temporary file that could not be written."""
    # `gettempdir` would raise again if it has found no folder.
    folder = f" in {tempfile.gettempdir()}" if tempfile.tempdir else ""
    return ScratchError(
        f"A temporary file cannot be written{folder} ({reason}). Free some space, {_REMEDY}"
    )


def _new_folder() -> tempfile.TemporaryDirectory[str]:
    usual = tempfile.gettempdir()
    if usual.isascii() or not _NEEDS_ASCII_PATH:
        return _folder_in(usual)
    for parent in (_short_name(usual), *map(os.environ.get, _SHARED_FOLDERS)):
        if parent and parent.isascii():
            with suppress(OSError):
                return _folder_in(parent)
    raise ScratchError(
        f"EPANET cannot open files in {usual}, whose path is not plain ASCII. Rename it, {_REMEDY}"
    )


def _folder_in(parent: str) -> tempfile.TemporaryDirectory[str]:
    # A virus scanner may still hold a file open when the folder is removed.
    return tempfile.TemporaryDirectory(prefix="pipeledger-", dir=parent, ignore_cleanup_errors=True)


def _short_name(folder: str) -> str:
    """Its 8.3 name, or its own on a drive that keeps none."""
    if sys.platform == "win32":
        buffer = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(folder, buffer, len(buffer)):
            return buffer.value
    return folder
