"""The one adapter to the EPANET library. Indices are EPANET's own here, counted from 1."""

import ctypes
import locale
import os
import re
import sys
import tempfile
import threading
import weakref
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import epanet
import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import InputError

Node = IntEnum(
    "Node", {"ELEVATION": 0, "PATTERN": 2, "EMITTER": 3, "DEMAND": 9, "HEAD": 10, "MIN_LEVEL": 20}
)
Link = IntEnum(
    "Link",
    {
        "DIAMETER": 0, "LENGTH": 1, "ROUGHNESS": 2, "MINOR_LOSS": 3, "INITIAL_STATUS": 4, "FLOW": 8, "STATUS": 11,
        "SETTING": 12, "POWER_USED": 13, "PATTERN": 15, "STATE": 16, "POWER": 18, "IN_CONTROL": 23, "LEAK_AREA": 26,
        "LEAK_EXPANSION": 27,
    },
)  # fmt: skip
Time = IntEnum("Time", {"DURATION": 0, "PATTERN_STEP": 3, "PATTERN_START": 4, "CLOCK_START": 10})
Option = IntEnum(
    "Option",
    {
        "TRIALS": 0, "ACCURACY": 1, "DEMAND_MULTIPLIER": 4, "FORMULA": 7, "VISCOSITY": 13, "EXTRA_TRIALS": 14,
        "DAMP_LIMIT": 17, "DEFAULT_PATTERN": 23,
    },
)  # fmt: skip
Count = IntEnum("Count", {"PATTERNS": 3, "CONTROLS": 5})

UNBALANCED = 1
FRESH_FLOWS, LAST_FLOWS = 10, 0
_FIRST_ERROR = 100
_KW_PER_HP = 0.7457
_LOCALE_LOCK = threading.Lock()


class EngineError(Exception):
    """EPANET refused a call."""


class Project:
    """An open EPANET project in the file's own units; it is freed with this object."""

    def __init__(self, text: str, name: str = "network") -> None:
        with _LOCALE_LOCK, tempfile.TemporaryDirectory(prefix="pipeledger-") as scratch:
            source, report = (
                os.path.join(_ascii_path(scratch), file)
                for file in ("in.inp", "in.rpt")
            )
            Path(source).write_text(text, encoding="ascii", errors="replace")
            # Creating a project adopts the user's locale, under which EPANET would misread "1.5".
            before = locale.setlocale(locale.LC_NUMERIC)
            self.handle = epanet.EN_createproject()[1]
            weakref.finalize(self, epanet.EN_deleteproject, self.handle)
            locale.setlocale(locale.LC_NUMERIC, "C")
            try:
                if self._open(source, os.devnull):
                    code = self._open(source, report)
                    raise InputError(*_complaints(name, Path(report), code))
            finally:
                locale.setlocale(locale.LC_NUMERIC, before)
        self.call("setreport", "MESSAGES NO")

    def _open(self, source: str, report: str) -> int:
        """Open the file and validate it; on an error, close it again and give the code."""
        code: int = epanet.EN_open(self.handle, source, report, "")[0]
        if code < _FIRST_ERROR:
            code = epanet.EN_openH(self.handle)[0]
            epanet.EN_closeH(self.handle)
        if code < _FIRST_ERROR:
            return 0
        epanet.EN_close(self.handle)
        return code

    def call(self, function: str, *arguments: Any) -> Any:
        """Call `EN_<function>` and give its one result, or a list of several."""
        code, *results = getattr(epanet, "EN_" + function)(self.handle, *arguments)
        if code >= _FIRST_ERROR:
            raise EngineError(epanet.EN_geterror(code)[1])
        return results[0] if len(results) == 1 else results

    # The *_NPY getters leak their array on every call, so these go through lists.
    def nodes(self, value: Node) -> Floats:
        return np.array(epanet.EN_getnodevalues(self.handle, value)[1])

    def links(self, value: Link) -> Floats:
        return np.array(epanet.EN_getlinkvalues(self.handle, value)[1])

    def set_links(self, value: Link, indices: list[int], values: list[float]) -> None:
        put, handle, code = epanet.EN_setlinkvalue, self.handle, int(value)
        for index, number in zip(indices, values, strict=True):
            if error := put(handle, index, code, number)[0]:
                raise EngineError(epanet.EN_geterror(error)[1])

    def set_every_link(self, value: Link, values: list[float]) -> None:
        if error := epanet.EN_setlinkvalues(self.handle, int(value), values)[0]:
            raise EngineError(epanet.EN_geterror(error)[1])

    def run(self) -> bool:
        """Solve the current time step; true if it converged. (The binding's `getstatistic` crashes.)"""
        code: int = epanet.EN_runH(self.handle)[0]
        return code != UNBALANCED and code < _FIRST_ERROR


@cache
def si_power_correction() -> float:
    """What to multiply a POWER pump's kW by. EPANET 2.3 converts them to horsepower twice."""
    lines = (
        "[OPTIONS]|UNITS LPS|[JUNCTIONS]|j 0 100|[RESERVOIRS]|r 0|[PUMPS]|p r j POWER 9.81|[END]|"
    )
    project = Project(lines.replace("|", "\n"))
    project.call("openH")
    project.call("initH", FRESH_FLOWS)
    project.run()
    right_head = 10.0
    return _KW_PER_HP if project.nodes(Node.HEAD)[0] > 1.2 * right_head else 1.0


def _complaints(name: str, report: Path, code: int) -> list[str]:
    """EPANET echoes a faulty line after its error, and each line ends in the number of the user's line."""
    text = report.read_text(encoding="latin-1") if report.exists() else ""
    found = []
    for message, line in re.findall(r"Error \d+: ([^\n]*)(?:\n[^\n]*;(\d+))?", text):
        if "one or more errors" not in message:
            place = f"{name}, line {line}" if line else name
            found.append(f"{place}: EPANET reports: {message.strip(' :')}. Correct it there.")
    return found or [
        f"{name}: EPANET reports: {epanet.EN_geterror(code)[1]}. Open the file in EPANET to find it."
    ]


def _ascii_path(folder: str) -> str:
    """EPANET's C library cannot open accented paths on Windows, but every folder there has a plain short name."""
    if sys.platform == "win32" and not folder.isascii():
        buffer = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(folder, buffer, len(buffer)):
            return buffer.value
    return folder
