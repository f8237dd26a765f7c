"""The names of the files in a zip file, as their owners wrote them."""

import zipfile
from collections.abc import Set
from pathlib import PurePosixPath

from pipeledger.scenarios.code_pages import likeliest_code_page, phrases_in
from pipeledger.text import decode

MOST_UNPACKED_MB = 200
MOST_UNPACKED_BYTES = MOST_UNPACKED_MB * 2**20

_UTF8_FLAG = 0x800
_ASSUMED_BY_ZIPFILE = "cp437"
# Windows names the files in a zip in its MS-DOS code page.
_WESTERN_DOS_PAGE = "cp850"


def members_of(
    archive: zipfile.ZipFile, known_words: Set[str] = frozenset()
) -> dict[zipfile.ZipInfo, PurePosixPath]:
    """Each file with its path, less those that a desktop has hidden in it.

    A name that is not flagged as UTF-8 may be so all the same, or else is in some code page. The
    `known_words` help to tell which.
    """
    unflagged = {
        member: member.orig_filename.encode(_ASSUMED_BY_ZIPFILE)
        for member in archive.infolist()
        if not member.flag_bits & _UTF8_FLAG
    }
    phrases = phrases_in(b"\n".join(unflagged.values()))
    code_page = likeliest_code_page(phrases, known_words, [_WESTERN_DOS_PAGE])
    members = {}
    for member in archive.infolist():
        name = decode(unflagged[member], code_page).text if member in unflagged else member.filename
        path = PurePosixPath(name.replace("\\", "/"))
        if not (member.is_dir() or path.name.startswith(".") or "__MACOSX" in path.parts):
            members[member] = path
    return members


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """In bytes."""
    return sum(member.file_size for member in archive.infolist())
