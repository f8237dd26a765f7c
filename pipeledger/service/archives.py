"""A study and its files as one .zip, to be saved and uploaded again."""

import io
import zipfile
import zlib
from pathlib import PurePosixPath

from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.sheets import MOST_UNPACKED_BYTES
from pipeledger.starter.editing import portable

_MEGABYTE = 2**20
# What zipfile raises for an archive that is damaged, locked, or packed in a way that it lacks.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError, EOFError)


def zipped(inputs: Inputs) -> bytes:
    """All in one folder. A network that ships with WNTR is only named."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in portable(inputs).files.items():
            if not name.startswith("wntr:"):
                archive.writestr(name, data)
    return buffer.getvalue()


def unzipped(name: str, data: bytes, most_files: int) -> dict[str, bytes]:
    """Its files by their names without folders, less those that a desktop has hidden in it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [one for one in archive.infolist() if _is_own_file(one)]
            size = sum(member.file_size for member in members)
            if len(members) > most_files or size > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{name} is over the limit of {most_files} files and "
                    f"{MOST_UNPACKED_BYTES // _MEGABYTE} MB. Zip only the study and its files."
                )
            files = {_path_of(member).name: archive.read(member) for member in members}
    except _UNREADABLE as error:
        raise InputError(
            f"{name} cannot be read ({error}). Zip it again with no password, or upload its files."
        ) from None
    if len(files) < len(members):
        raise InputError(f"{name} has two files of one name. Rename one, or leave it out.")
    return files


def _path_of(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/"))


def _is_own_file(member: zipfile.ZipInfo) -> bool:
    path = _path_of(member)
    return not (member.is_dir() or path.name.startswith(".") or "__MACOSX" in path.parts)
