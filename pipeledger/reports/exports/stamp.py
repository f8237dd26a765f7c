"""The comment by which an exported .inp file says which year and condition it is of."""

import json
import re
from typing import NamedTuple

from pipeledger.network.inp import InpFile

_STAMP = re.compile(r'; Exported by Pipeledger: year (\d{1,4}), condition ("(?:[^"\\]|\\.)*")\s*')


class Stamp(NamedTuple):
    """The calendar year, and the name of the case."""

    year: int
    condition: str

    def comment(self) -> str:
        """In ASCII, which any code page can hold."""
        condition = json.dumps(self.condition)
        return f"Exported by Pipeledger: year {self.year}, condition {condition}"


def stamps_in(file: InpFile) -> dict[int, Stamp]:
    """By line, the newest first. A study whose network is an export passes that one's stamp on."""
    stamps = {}
    for line, text in enumerate(file.lines):
        if match := _STAMP.fullmatch(text):
            try:
                stamps[line] = Stamp(int(match[1]), json.loads(match[2]))
            except ValueError:
                continue
    return stamps
