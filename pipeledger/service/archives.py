"""A study and its files as one .zip, to be saved and uploaded again."""

import io
import zipfile
import zlib

from pipeledger.errors import InputError
from pipeledger.scenarios.code_pages import words_in
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.zips import MOST_UNPACKED_BYTES, MOST_UNPACKED_MB, members_of
from pipeledger.starter.study_edits import portable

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
            members = members_of(archive)
            size = sum(member.file_size for member in members)
            if len(members) > most_files or size > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{name} is over the limit of {most_files} files and "
                    f"{MOST_UNPACKED_MB} MB. Zip only the study and its files."
                )
            contents = {member: archive.read(member) for member in members}
            by_guess = {path.name: contents[member] for member, path in members.items()}
            paths = members_of(archive, _words_of_studies(by_guess))
            files = {path.name: contents[member] for member, path in paths.items()}
    except _UNREADABLE as error:
        raise InputError(
            f"{name} cannot be read ({error}). Zip it again with no password, or upload its files."
        ) from None
    if len(files) < len(members):
        raise InputError(f"{name} has two files of one name. Rename one, or leave it out.")
    return files


def _words_of_studies(files: dict[str, bytes]) -> set[str]:
    """A study names its files, and so tells how their names are to be read."""
    studies = (
        Inputs(name, {name: files[name]}) for name in files if name.lower().endswith(".toml")
    )
    return {word for study in studies for word in words_in(study.text)}
