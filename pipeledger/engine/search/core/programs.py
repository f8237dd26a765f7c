"""Linear and mixed-integer programs, solved by HiGHS on one thread.

Apart from the run's own deadline, their limits do not depend on time, so results repeat.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.runtime.clock import Clock

# Added to the time that is left, so that HiGHS's own limit is never zero.
_GRACE_SECONDS = 0.05
# HiGHS's codes for the layout of the matrix and the sense of the objective.
_BY_COLUMNS = 1
_MINIMISE = 1
# The ways in which a solve ends without a solution and without a failure: there is none, or none
# was found within the limits that were set.
_NOTHING_FOUND = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
    highspy.HighsModelStatus.kModelEmpty,
    highspy.HighsModelStatus.kObjectiveBound,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kIterationLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kInterrupt,
)
# Options that only affect speed, and that the oldest supported HiGHS does not have.
_NEWER_OPTIONS = ("mip_allow_cut_separation_at_nodes",)
# Plain branching solves small programs several times faster than HiGHS's defaults do.
PLAIN_BRANCHING = {
    "mip_max_nodes": 400,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-3,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 50,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}


class SolverError(RuntimeError):
    """HiGHS refused a program or failed on it, which says nothing about its feasibility."""


class ProgramSolution(NamedTuple):
    """A feasible solution. It is `optimal` unless a limit ended an integer program early.

    `basis` can start the solve of another program of the same shape.
    """

    values: Floats
    objective: float
    optimal: bool
    basis: Any


class _Columns(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools


class _Rows(NamedTuple):
    lower: Floats
    upper: Floats


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    coefficients: Floats


class _Bounds(NamedTuple):
    columns: Ints
    lower: Floats | float
    upper: Floats | float


class Program:
    """Minimise cost · x, with bounds on x and on each row of A x.

    It is built in blocks: `columns` and `rows` give the positions that `put` then fills. Scalars
    and arrays are broadcast against each other throughout.
    """

    def __init__(self) -> None:
        self._columns: list[_Columns] = []
        self._rows: list[_Rows] = []
        self._entries: list[_Entries] = []
        self._later_bounds: list[_Bounds] = []
        self._start: tuple[Ints, Floats] | None = None
        self.width = 0
        self.height = 0

    def columns(
        self,
        cost: Floats,
        lower: Floats | float,
        upper: Floats | float,
        integer: Bools | bool = False,
    ) -> Ints:
        """Add a variable for each cost, and give their positions."""
        self._columns.append(_Columns(*np.broadcast_arrays(cost, lower, upper, integer)))
        self.width += len(cost)
        return np.arange(self.width - len(cost), self.width)

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Replace the bounds that some variables were added with."""
        self._later_bounds.append(_Bounds(columns, lower, upper))

    def start_from(self, columns: Ints, values: Floats) -> None:
        """Give the whole variables of a solution that is known, so that worse ones are cut off."""
        self._start = (columns.ravel().astype(np.int32), values.ravel().astype(float))

    def rows(self, lower: Floats, upper: Floats | float) -> Ints:
        """Add a constraint for each lower bound, and give their positions."""
        self._rows.append(_Rows(*np.broadcast_arrays(lower, upper)))
        self.height += len(lower)
        return np.arange(self.height - len(lower), self.height)

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        """Add coefficients to A. Those that fall on the same place are summed."""
        parts = np.broadcast_arrays(rows, columns, values)
        self._entries.append(_Entries(*(part.ravel() for part in parts)))

    def soften(self, rows: Ints, price: float, sign: Floats | float = 1.0) -> Ints:
        """Let rows be missed at a price for each unit, and give the columns of those misses.

        A `sign` of 1 eases a row's lower bound, and -1 its upper.
        """
        misses = self.columns(np.full(len(rows), price), 0.0, np.inf)
        self.put(rows, misses, sign)
        return misses

    def solve(self, clock: Clock, basis: Any = None, **settings: Any) -> ProgramSolution | None:
        """The best solution found, or None if there is none within the limits.

        `settings` are HiGHS options. One that HiGHS refuses is a ValueError, and any other failure
        a SolverError.
        """
        highs: Any = highspy.Highs()
        usual = {"output_flag": False, "threads": 1, "time_limit": clock.remaining + _GRACE_SECONDS}
        for name, value in (usual | settings).items():
            refused = highs.setOptionValue(name, value) == highspy.HighsStatus.kError
            if refused and name not in _NEWER_OPTIONS:
                raise ValueError(f"HiGHS {highs.version()} refused the option {name} = {value!r}.")
        self._pass_to(highs)
        if basis is not None:
            # A basis that does not fit is refused, and the solve then just starts from nothing.
            highs.setBasis(basis)
        has_integers = any(block.integer.any() for block in self._columns)
        if has_integers and self._start is not None:
            highs.setSolution(len(self._start[0]), *self._start)
        if has_integers:
            highs.cbMipInterrupt.subscribe(
                lambda event: event.interrupt() if clock.cancelled() else None
            )
        with _own_thread_pool():
            run_status = highs.run()
        return _answer_of(highs, run_status, has_integers)

    def solve_or_warn(self, clock: Clock, **settings: Any) -> ProgramSolution | None:
        """Solve, for a search that has other things to try: a failure is a RuntimeWarning."""
        try:
            return self.solve(clock, **settings)
        except SolverError as error:
            message = f"{error}. The search goes on without it, and its result may be dearer."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return None

    def _pass_to(self, highs: Any) -> None:
        cost, lower, upper, integer = _joined(self._columns)
        lower = lower.astype(float)
        upper = upper.astype(float)
        for bounds in self._later_bounds:
            lower[bounds.columns] = bounds.lower
            upper[bounds.columns] = bounds.upper
        row_lower, row_upper = _joined(self._rows)
        rows, columns, coefficients = _joined(self._entries)
        matrix = csc_array(
            (coefficients.astype(float), (rows, columns)), shape=(self.height, self.width)
        )
        objective_offset = 0.0
        status = highs.passModel(
            self.width,
            self.height,
            matrix.nnz,
            _BY_COLUMNS,
            _MINIMISE,
            objective_offset,
            cost.astype(float),
            lower,
            upper,
            row_lower.astype(float),
            row_upper.astype(float),
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the numbers in a program")


def _joined(blocks: list[_Columns] | list[_Rows] | list[_Entries]) -> list[Floats]:
    """Each field of the blocks, as one array."""
    return [np.concatenate(field) for field in zip(*blocks, strict=True)]


@contextmanager
def _own_thread_pool() -> Iterator[None]:
    """Keep a solve apart from any other use of HiGHS in the user's program.

    HiGHS keeps the thread pool of the calling thread's first solve, and refuses every later solve
    that asks for another number of threads. So the pool is dropped before, for this solve's sake,
    and after, for that of the user's next.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _answer_of(highs: Any, run_status: Any, has_integers: bool) -> ProgramSolution | None:
    status = highs.getModelStatus()
    optimal = status == highspy.HighsModelStatus.kOptimal
    if run_status == highspy.HighsStatus.kError or not (optimal or status in _NOTHING_FOUND):
        described = highs.modelStatusToString(status)
        raise SolverError(f"HiGHS failed to solve a program (its status is '{described}')")
    info = highs.getInfo()
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if not optimal and not (has_integers and feasible):
        return None
    values = np.array(highs.getSolution().col_value)
    return ProgramSolution(values, info.objective_function_value, optimal, highs.getBasis())
