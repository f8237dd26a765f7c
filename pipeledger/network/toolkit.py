"""The one adapter to the EPANET library. Indices are EPANET's own here, counted from 1."""

import ctypes
import locale
import os
import re
import threading
import weakref
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import epanet
import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import InputError
from pipeledger.scratch import scratch_folder


class Node(IntEnum):
    """EPANET's codes for the properties of a node."""

    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    FIRST_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    QUALITY = 12
    MIXING_MODEL = 15
    TANK_DIAMETER = 17
    MIN_VOLUME = 18
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    MIXING_SHARE = 22
    VOLUME = 24


class Link(IntEnum):
    """EPANET's codes for the properties of a link."""

    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    POWER_USED = 13
    PATTERN = 15
    STATE = 16
    POWER = 18
    ENERGY_PRICE = 21
    PRICE_PATTERN = 22
    IN_CONTROL = 23
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class LinkState(IntEnum):
    """Some of EPANET's codes for a link's state. Those below `CLOSED` are closed for the moment."""

    HEAD_TOO_HIGH = 0  # for a pump to deliver
    CLOSED = 2
    REGULATING = 4


class Balance(IntEnum):
    """How a step ended. An unstable one balanced only once its links were no longer let switch."""

    BALANCED = 0
    UNBALANCED = 1
    UNSTABLE = 2


class Time(IntEnum):
    """EPANET's codes for the times of a run, which are all in seconds."""

    DURATION = 0
    HYDRAULIC_STEP = 1
    QUALITY_STEP = 2
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    RULE_STEP = 7
    CLOCK_START = 10


class Option(IntEnum):
    """EPANET's codes for the options of an analysis."""

    TRIALS = 0
    ACCURACY = 1
    QUALITY_TOLERANCE = 2
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    FORMULA = 7
    EFFICIENCY = 8
    ENERGY_PRICE = 9
    PRICE_PATTERN = 10
    DEMAND_CHARGE = 11
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13
    EXTRA_TRIALS = 14
    DAMP_LIMIT = 17
    DEFAULT_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


class Count(IntEnum):
    """EPANET's codes for the things that `getcount` counts."""

    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CONTROLS = 5
    RULES = 6


# Arguments of `initH`: whether a solve starts from EPANET's first guess or from the last flows.
FRESH_FLOWS = 10
LAST_FLOWS = 0
# Return codes. Those from 1 up to the first error are warnings.
_FIRST_ERROR = 100
_ITERATIONS = 0  # the code of that statistic

# Looking up an enum's member takes as long as the call that it is for, so each step uses these.
_BALANCE_BY_CODE = tuple(Balance)
_HEAD = int(Node.HEAD)
_FLOW = int(Link.FLOW)
_STATE = int(Link.STATE)

_KW_PER_HP = 0.7457
# 9.81 kW lifts 100 L/s by 10 m. Converted twice, it would lift it by 13.4 m.
_POWER_TEST = """[OPTIONS]
UNITS LPS
[JUNCTIONS]
j 0 100
[RESERVOIRS]
r 0
[PUMPS]
p r j POWER 9.81
[END]
"""
_POWER_TEST_TOO_HIGH_M = 12.0

# EPANET echoes a faulty line after its error, and each line ends in the number of the user's line.
_REPORTED_ERROR = re.compile(r"Error (\d+): ([^\n]*)(?:\n[^\n]*;(\d+))?")
_SUMMARY_OF_ERRORS = 200  # the code that follows any others
# The locale belongs to the whole process, so projects are opened one at a time.
_LOCALE_LOCK = threading.Lock()


def _c_library() -> ctypes.PyDLL | None:
    """The C functions inside the binding, where the platform shows them.

    Its own array getters are slow or leak, and its `getstatistic` crashes.
    """
    try:
        library = ctypes.PyDLL(epanet.__file__)
        functions = (library.EN_getnodevalues, library.EN_getlinkvalues, library.EN_getstatistic)
    except (OSError, AttributeError):
        return None
    for function in functions:
        function.argtypes = (ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    return library


_C_LIBRARY = _c_library()


class EngineError(Exception):
    """EPANET refused a call."""


class ReportedError(NamedTuple):
    """One of EPANET's complaints. `line` is the number after the semicolon of the faulty line."""

    code: int
    message: str
    line: int | None


class Refused(InputError):
    """EPANET would not open a text, for some `errors`."""

    def __init__(self, name: str, errors: list[ReportedError]) -> None:
        super().__init__(*(f"{name}: EPANET reports: {error.message}." for error in errors))
        self.errors = errors


class Project:
    """An open EPANET project in the file's own units; it is freed with this object.

    Text that EPANET will not accept raises `Refused`, in which the file is called `name`.
    """

    def __init__(self, text: str | bytes, name: str = "network") -> None:
        with _LOCALE_LOCK, scratch_folder() as folder:
            source = folder / "in.inp"
            source.write_bytes(text.encode("ascii", "replace") if isinstance(text, str) else text)
            # Creating a project adopts the user's locale, under which EPANET would misread "1.5".
            previous_locale = locale.setlocale(locale.LC_NUMERIC)
            _, self.handle = epanet.EN_createproject()
            weakref.finalize(self, epanet.EN_deleteproject, self.handle)
            locale.setlocale(locale.LC_NUMERIC, "C")
            try:
                if self._open(str(source), os.devnull):
                    # Only a file that fails is worth a report, so it is opened again for one.
                    report = folder / "in.rpt"
                    code = self._open(str(source), str(report))
                    raise Refused(name, _reported_errors(report, code))
            finally:
                locale.setlocale(locale.LC_NUMERIC, previous_locale)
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
            raise EngineError(_error_text(code))
        return results[0] if len(results) == 1 else results

    def nodes(self, quantity: Node) -> Floats:
        """One property of every node."""
        return self._every("EN_getnodevalues", Count.NODES, quantity)

    def node_values(self, indices: list[int], quantity: Node) -> list[float]:
        """One property of a few nodes, fast enough for every step of a run."""
        code = int(quantity)
        return [epanet.EN_getnodevalue(self.handle, index, code)[1] for index in indices]

    def links(self, quantity: Link) -> Floats:
        """One property of every link."""
        return self._every("EN_getlinkvalues", Count.LINKS, quantity)

    def _every(self, function: str, count: Count, quantity: int) -> Floats:
        if _C_LIBRARY is None:
            _, listed = getattr(epanet, function)(self.handle, quantity)
            return np.fromiter(listed, float, len(listed))
        values = np.empty(epanet.EN_getcount(self.handle, count)[1])
        getattr(_C_LIBRARY, function)(self.handle, quantity, values.ctypes.data)
        return values

    def set_nodes(self, quantity: Node, indices: list[int], values: list[float]) -> None:
        """Set one property of some nodes, with a call for each."""
        code = int(quantity)
        for index, value in zip(indices, values, strict=True):
            if error := epanet.EN_setnodevalue(self.handle, index, code, value)[0]:
                raise EngineError(_error_text(error))

    def set_links(self, quantity: Link, indices: list[int], values: list[float]) -> None:
        """Set one property of some links, with a call for each."""
        # Looked up once, as this loop runs for every changed pipe of every solve.
        set_value = epanet.EN_setlinkvalue
        handle = self.handle
        code = int(quantity)
        for index, value in zip(indices, values, strict=True):
            error = set_value(handle, index, code, value)[0]
            if error:
                raise EngineError(_error_text(error))

    def set_every_link(self, quantity: Link, values: list[float]) -> None:
        """Set one property of all links in a single call."""
        error = epanet.EN_setlinkvalues(self.handle, int(quantity), values)[0]
        if error:
            raise EngineError(_error_text(error))

    def run(self) -> Balance:
        """Solve the current time step."""
        code: int = epanet.EN_runH(self.handle)[0]
        if code < len(_BALANCE_BY_CODE):
            return _BALANCE_BY_CODE[code]
        if code >= _FIRST_ERROR:
            return Balance.UNBALANCED
        # A warning of a pump, a valve or a pressure hides one of instability.
        if _C_LIBRARY is not None:
            iterations = ctypes.c_double()
            _C_LIBRARY.EN_getstatistic(self.handle, _ITERATIONS, ctypes.byref(iterations))
            if iterations.value > self.call("getoption", Option.TRIALS):
                return Balance.UNSTABLE
        return Balance.BALANCED

    def next_step(self) -> int:
        """Move on, and give the seconds that the step just solved lasts; 0 at the run's end."""
        seconds: int = epanet.EN_nextH(self.handle)[1]
        return seconds


class StepLog:
    """Copies each step of a run into a row of its arrays, with room at first for about `steps`.

    It also keeps the power of the `pumps`, and the settings of the `controlled` links.
    """

    def __init__(
        self, project: Project, pumps: list[int], controlled: list[int], steps: int
    ) -> None:
        self._project = project
        self._singles = [(pump, int(Link.POWER_USED)) for pump in pumps]
        self._singles += [(link, int(Link.SETTING)) for link in controlled]
        self._pump_count = len(pumps)
        self._values: list[float] = []
        self._count = 0
        counts = (Count.NODES, Count.LINKS, Count.LINKS)
        self._arrays = [np.empty((0, project.call("getcount", count))) for count in counts]
        self._make_room(steps + steps // 4 + 1)

    def append(self) -> None:
        """Keep the step that has just been solved."""
        step = self._count
        if step == len(self._addresses):
            self._make_room(2 * step)
        project = self._project
        handle = project.handle
        if _C_LIBRARY is None:
            head, flow, state = self._arrays
            head[step] = project.nodes(Node.HEAD)
            flow[step] = project.links(Link.FLOW)
            state[step] = project.links(Link.STATE)
        else:
            heads_at, flows_at, states_at = self._addresses[step]
            _C_LIBRARY.EN_getnodevalues(handle, _HEAD, heads_at)
            _C_LIBRARY.EN_getlinkvalues(handle, _FLOW, flows_at)
            _C_LIBRARY.EN_getlinkvalues(handle, _STATE, states_at)
        for link, quantity in self._singles:
            self._values.append(epanet.EN_getlinkvalue(handle, link, quantity)[1])
        self._count = step + 1

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Heads, flows, link states, the pumps' kW, and settings, all in the file's units."""
        head, flow, state = (array[: self._count] for array in self._arrays)
        values = np.array(self._values).reshape(self._count, len(self._singles))
        return head, flow, state, values[:, : self._pump_count], values[:, self._pump_count :]

    def _make_room(self, steps: int) -> None:
        row_addresses = []
        for i, old in enumerate(self._arrays):
            new = self._arrays[i] = np.empty((steps, old.shape[1]))
            new[: self._count] = old[: self._count]
            first = new.ctypes.data
            row_addresses.append(range(first, first + new.nbytes, new.strides[0]))
        self._addresses = list(zip(*row_addresses, strict=True))


@cache
def si_power_correction() -> float:
    """What to multiply a POWER pump's kW by. EPANET 2.3 converts them to horsepower twice.

    A test network shows whether the installed library has that fault.
    """
    project = Project(_POWER_TEST)
    project.call("openH")
    project.call("initH", FRESH_FLOWS)
    project.run()
    lift = project.nodes(Node.HEAD)[0]
    return _KW_PER_HP if lift > _POWER_TEST_TOO_HIGH_M else 1.0


def _error_text(code: int) -> str:
    _, text = epanet.EN_geterror(code)
    return text


def _reported_errors(report: Path, last_code: int) -> list[ReportedError]:
    text = report.read_text(encoding="latin-1") if report.exists() else ""
    errors = [
        ReportedError(int(code), message.strip(" :."), int(line) if line else None)
        for code, message, line in _REPORTED_ERROR.findall(text)
        if int(code) != _SUMMARY_OF_ERRORS
    ]
    return errors or [ReportedError(last_code, _error_text(last_code), None)]
